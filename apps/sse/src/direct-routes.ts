import type { IncomingMessage, ServerResponse } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { checkRunId } from '#libs/events';
import { AccessGuard } from './access/access.guard.js';
import type { Cors } from './http/cors.js';
import { ProblemFilter } from './http/problem.filter.js';
import { sendJson } from './http/respond.js';
import { Publisher } from './publish/publisher.js';
import { StreamController } from './stream/stream.controller.js';

const RUN_ROUTE = /^\/v1\/runs\/([^/?#]+)\/(events|stream)(?:\?|$)/;

/**
 * Publishing and streaming, without the time and memory that Express and Nest spend on each request. The guard,
 * the handlers and the error filter are the controllers' own, and other spellings of these paths still reach those.
 */
export class DirectRoutes {
  private readonly guard: AccessGuard;
  private readonly publisher: Publisher;
  private readonly streams: StreamController;
  private readonly problems: ProblemFilter;

  constructor(
    app: INestApplication,
    private readonly cors: Cors,
  ) {
    this.guard = app.get(AccessGuard);
    this.publisher = app.get(Publisher);
    this.streams = app.get(StreamController);
    this.problems = app.get(ProblemFilter);
  }

  /** False if the request is for another route. */
  take(request: IncomingMessage, response: ServerResponse): boolean {
    const [, encodedId, route] = RUN_ROUTE.exec(request.url ?? '') ?? [];
    if (!encodedId || request.method !== (route === 'events' ? 'POST' : 'GET')) return false;
    if (request.headers.origin !== undefined) this.cors(request, response, () => undefined);
    const work = route === 'events' ? this.publish(encodedId, request, response) : this.stream(encodedId, request, response);
    work.catch((error: unknown) => this.problems.answer(error, request, response));
    return true;
  }

  private async publish(encodedId: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const runId = decodeURIComponent(encodedId);
    const credential = await this.guard.admit(request, 'publish', runId);
    sendJson(response, 200, JSON.stringify(await this.publisher.publish(checkRunId(runId), credential, request)));
  }

  private async stream(encodedId: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const runId = decodeURIComponent(encodedId);
    const credential = await this.guard.admit(request, 'read', runId);
    await this.streams.stream(checkRunId(runId), credential, request, response);
  }
}
