import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Req, Res } from '@nestjs/common';
import { identity, map } from 'rxjs';
import { coalesce } from '#libs/feed';
import { Services } from '#libs/runtime';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../access/credential.js';
import { headerOf, Query, RunId } from '../http/query.js';
import { cursorOf } from './cursor.js';
import { framesOf } from './frames.js';
import { replayedFrames } from './replayed-frames.js';
import { Streamer } from './streamer.js';
import { View } from './view.js';

@Controller('v1/runs/:runId')
export class StreamController {
  constructor(
    private readonly services: Services,
    private readonly streamer: Streamer,
  ) {}

  @Get('stream')
  @Needs('read')
  async stream(
    @RunId() runId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const query = new Query(request);
    const view = new View(query);
    const { format } = view;
    const { feed } = this.services;
    const cursor = await cursorOf(feed.history, runId, query, format, headerOf(request, 'last-event-id'));
    this.streamer.serve(request, response, credential, (connection) => {
      if (format) {
        const { headers, opening } = format;
        connection.dialect = { headers, opening, keepAlive: () => format.keepAlive?.(runId, connection.sequence) };
      }
      if (view.isStateful) return replayedFrames(feed, runId, cursor, view, connection);
      return feed.follow(runId, { after: cursor.after, backPressure: () => connection.drained() }).pipe(
        view.coalesce ? coalesce(view.coalesce) : identity,
        map((page) => framesOf(runId, page, view)),
      );
    });
  }
}
