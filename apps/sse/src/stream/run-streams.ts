/** Answers a request for one run's stream, whichever route it came by. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import { Services } from '#libs/runtime';
import type { Credential } from '../access/credential.js';
import { headerOf, Query } from '../http/query.js';
import { cursorOf } from './cursor.js';
import { runFrames } from './run-frames.js';
import { Streamer } from './streamer.js';
import { withTimeout } from './timeout.js';
import type { View } from './view.js';

export const LONGEST_TIMEOUT = 3600;

@Injectable()
export class RunStreams {
  constructor(
    private readonly services: Services,
    private readonly streamer: Streamer,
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
    const cursor = await cursorOf(runReader.history, runId, query, view.format, headerOf(request, 'last-event-id'));
    this.streamer.serve(request, response, credential, (connection) => {
      const frames = runFrames(runReader, runId, { cursor, view, reconnects: request.method !== 'POST' }, connection);
      return timeout ? withTimeout(frames, timeout) : frames;
    });
  }
}
