/** Answers a request for one run's stream, whichever route it came by. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import { LIMITS } from '#libs/events';
import type { Format } from '#libs/formats';
import { Services } from '#libs/runtime';
import { AccessGuard } from '../access/access.guard.js';
import type { Credential } from '../access/credential.js';
import { headerOf, parseInteger, Query } from '../http/query.js';
import { cursorOf } from './cursor.js';
import { runFrames } from './run-frames.js';
import { Streamer } from './streamer.js';
import { withTimeout } from './timeout.js';
import { View } from './view.js';

export const LONGEST_TIMEOUT = 3600;

/** Refuses a bad query or cursor, for a route that has a body to read before it can `serve`. */
export function checkStreamRequest(request: IncomingMessage, format: Format): void {
  const query = new Query(request);
  new View(query, format);
  query.integer('timeout', 1, LONGEST_TIMEOUT);
  query.integer('heartbeat_interval', 1, LIMITS.heartbeatInterval);
  if (parseInteger('Last-Event-ID', headerOf(request, 'last-event-id')) === undefined) query.integer('after');
}

@Injectable()
export class RunStreams {
  constructor(
    private readonly services: Services,
    private readonly streamer: Streamer,
    private readonly guard: AccessGuard,
  ) {}

  async serve(
    runId: string,
    view: View,
    credential: Credential,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    const { runReader } = this.services;
    const query = new Query(request);
    const timeout = query.integer('timeout', 1, LONGEST_TIMEOUT);
    const cursor = await cursorOf(
      runReader.history,
      runId,
      query,
      view.format,
      headerOf(request, 'last-event-id'),
    ).catch(async (error: unknown) => {
      // The error may tell of the run, whose labels the guard may not have been able to read.
      if (credential.labels) await this.guard.authorizeByLabels(credential, 'read', runId);
      throw error;
    });
    this.streamer.serve(request, response, credential, (connection) => {
      const frames = runFrames(
        runReader,
        runId,
        { cursor, view, credential, reconnects: request.method !== 'POST' },
        connection,
      );
      return timeout ? withTimeout(frames, timeout) : frames;
    });
  }
}
