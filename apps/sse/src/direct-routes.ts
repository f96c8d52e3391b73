/** Passes publish and stream requests straight to their controllers, ahead of Express. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { keyFor } from './credentials/credential.js';
import { guardsOf, type RouteGuards } from './access/route-guards.js';
import type { Cors } from './http/cors.js';
import { ProblemFilter } from './http/problem.filter.js';
import { PublishController, PublishManyController } from './publish/publish.controller.js';
import { StreamController } from './stream/stream.controller.js';

const MANY_RUNS_ROUTE = /^\/v1\/events(?:\?|$)/;
const RUN_ROUTE = /^\/v1\/runs\/([^/?#]+)\/(events|stream)(?:\?|$)/;

/**
 * Publishing and streaming, without the time and memory that Express and Nest spend on each request. The guards,
 * the handlers and the error filter are the controllers' own, and other spellings of these paths still reach those.
 */
export class DirectRoutes {
  private readonly guards: Record<'publish' | 'publishMany' | 'stream', RouteGuards>;
  private readonly publishing: PublishController;
  private readonly publishingMany: PublishManyController;
  private readonly streams: StreamController;
  private readonly problems: ProblemFilter;

  constructor(
    app: INestApplication,
    private readonly cors: Cors,
  ) {
    this.publishing = app.get(PublishController);
    this.publishingMany = app.get(PublishManyController);
    this.streams = app.get(StreamController);
    this.problems = app.get(ProblemFilter);
    this.guards = {
      publish: guardsOf(app, this.publishing, this.publishing.publish),
      publishMany: guardsOf(app, this.publishingMany, this.publishingMany.publish),
      stream: guardsOf(app, this.streams, this.streams.stream),
    };
  }

  /** False if the request is for another route. */
  take(request: IncomingMessage, response: ServerResponse): boolean {
    const [, encodedId, route] = RUN_ROUTE.exec(request.url ?? '') ?? [];
    const isKnown = encodedId !== undefined || MANY_RUNS_ROUTE.test(request.url ?? '');
    if (!isKnown || request.method !== (route === 'stream' ? 'GET' : 'POST')) return false;
    // Express's CORS middleware is bypassed here, so it is called by hand. A GET always gets the headers, because a cache
    // may replay its answer to another origin. A POST is never cached, so one with no Origin (an agent's) skips the work.
    if (request.method === 'GET' || request.headers.origin) this.cors(request, response, () => undefined);
    const serving = encodedId
      ? this.serve(route === 'events', encodedId, request, response)
      : this.publishMany(request, response);
    serving.catch((error: unknown) => this.problems.answer(error, request, response));
    return true;
  }

  private async publishMany(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const credential = await this.guards.publishMany(request, response, {});
    await this.publishingMany.publish(credential, request, response);
  }

  private async serve(
    publishes: boolean,
    encodedId: string,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    const runId = decodeURIComponent(encodedId);
    const credential = await this.guards[publishes ? 'publish' : 'stream'](request, response, { runId });
    const key = keyFor(credential, runId);
    if (publishes) await this.publishing.publish(key, credential, request, response);
    else await this.streams.stream(key, credential, request, response);
  }
}
