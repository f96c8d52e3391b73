import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Req, Res } from '@nestjs/common';
import { identity, map } from 'rxjs';
import { coalesce } from '#libs/feed';
import { Services } from '#libs/runtime';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../access/credential.js';
import { headerOf, parseInteger, Query, RunId } from '../http/query.js';
import { framesOf } from './frames.js';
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
  stream(
    @RunId() runId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): void {
    const query = new Query(request);
    const view = new View(query);
    // A reconnecting EventSource keeps its first URL, so the header is the newer of the two.
    const after = parseInteger('Last-Event-ID', headerOf(request, 'last-event-id')) ?? query.integer('after') ?? 0;
    this.streamer.serve(request, response, credential, (connection) =>
      this.services.feed.follow(runId, { after, backPressure: () => connection.drained() }).pipe(
        view.coalesce ? coalesce(view.coalesce) : identity,
        map((page) => framesOf(runId, page, view)),
      ),
    );
  }
}
