/** Starts the HTTP API, which takes events in (publish/) and sends them out to browsers (stream/). */
import type { RequestListener } from 'node:http';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { required, runApp, type RunningApp, type Settings } from '#libs/runtime';
import { OpenApiController } from './openapi/openapi.controller.js';
import { DirectRoutes } from './direct-routes.js';
import { corsFor } from './http/cors.js';
import { deferContinue } from './http/expect-continue.js';
import { bodyMemory } from './limits/body-memory.js';
import { SseModule } from './sse.module.js';

/** Longer than the idle time-out of common load balancers, so that they are the ones to close. */
const KEEP_ALIVE = 75_000;

export async function startSse(settings: Settings): Promise<RunningApp> {
  required('RUNFEED_API_KEY', settings.apiKeys);
  const configure = (app: NestExpressApplication): void => {
    app.get(OpenApiController).app = app;
    const cors = corsFor(settings.corsOrigins);
    app.use(cors);
    const server = app.getHttpServer();
    const direct = new DirectRoutes(app, cors);
    const express: RequestListener = app.getHttpAdapter().getInstance();
    server.removeAllListeners('request');
    server.on('request', (request, response) => direct.take(request, response) || express(request, response));
    server.on('checkContinue', (request, response) => {
      deferContinue(request, response);
      server.emit('request', request, response);
    });
    // A streamed publish lasts as long as its run.
    server.requestTimeout = 0;
    server.once('close', bodyMemory.expireAfter(settings.stallTimeout));
    server.keepAliveTimeout = KEEP_ALIVE;
    server.on('connection', (socket) => socket.setKeepAlive(true, KEEP_ALIVE));
  };
  const listen = { port: settings.port, setting: 'PORT' };
  return runApp({ name: 'sse', module: SseModule, listen, needsPostgres: false, configure }, settings);
}
