// This module starts and stops one app as a Nest application.
import 'reflect-metadata';
import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Module, type DynamicModule, type INestApplicationContext, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { messageOf } from '#libs/events';
import { HealthController, NEEDS_POSTGRES } from './monitoring/health.controller.js';
import { Connections, ConnectionsModule } from './connections.js';
import type { Settings } from './settings.js';
import { StartupError } from './startup-error.js';

/** How long requests in flight get to finish at shutdown. */
const GRACE = 2_000;
const BACKLOG = 16_384;

export interface RunningApp {
  /** Absent for a worker that does not listen. */
  url: string | undefined;
  close(): Promise<void>;
}

export interface AppDefinition {
  name: string;
  module: Type;
  /** The port, and the setting to name if it is taken. Without a port the app does not listen. */
  listen: { port: number | undefined; setting: string };
  /** Whether the app is of no use, and so not ready, without Postgres. */
  needsPostgres: boolean;
  configure?(app: NestExpressApplication): void;
}

@Module({})
class RootModule {}

/** Connects, migrates and starts one app. Its providers start work in `onApplicationBootstrap`, and stop it in `onModuleDestroy`. */
export async function runApp(definition: AppDefinition, settings: Settings): Promise<RunningApp> {
  const connections = await Connections.open(definition.name, settings);
  const root: DynamicModule = {
    module: RootModule,
    imports: [ConnectionsModule.of(connections), definition.module],
    controllers: [HealthController],
    providers: [{ provide: NEEDS_POSTGRES, useValue: definition.needsPostgres }],
  };
  const options = { logger: false, abortOnError: false, bodyParser: false } as const;
  let app: INestApplicationContext | undefined;
  let server: Server | undefined;
  const close = async (): Promise<void> => {
    const closing = app?.close();
    const sweep = setInterval(() => server?.closeIdleConnections(), 20);
    const deadline = setTimeout(() => server?.closeAllConnections(), GRACE);
    await closing;
    clearInterval(sweep);
    clearTimeout(deadline);
    await connections.close();
  };
  try {
    let url: string | undefined;
    if (definition.listen.port === undefined) {
      app = await NestFactory.createApplicationContext(root, options);
    } else {
      const http = await NestFactory.create<NestExpressApplication>(root, options);
      [app, server] = [http, http.getHttpServer()];
      http.disable('x-powered-by').disable('etag');
      definition.configure?.(http);
      await http.init();
      url = await listen(server, settings.host, definition.listen);
    }
    await connections.health.settled();
    connections.logger.info({ url }, 'started');
    return { url, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function listen(server: Server, host: string, { port, setting }: AppDefinition['listen']): Promise<string> {
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') {
      throw new StartupError(`Port ${port} on ${host} is already in use. Set ${setting} to a free one.`);
    }
    throw new StartupError(`Cannot listen on HOST ${host}, ${setting} ${port}: ${messageOf(error)}.`);
  }
  return `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
}
