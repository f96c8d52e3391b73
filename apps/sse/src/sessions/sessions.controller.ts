/** Serves the two routes by which Everruns' SDKs read a session. A session's id is a run's. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { RunKey } from '#libs/events';
import { formatNamed } from '#libs/formats';
import { RunReader } from '#libs/reader';
import { CredentialOf, FollowsRun, Needs } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { LimitParameter, Operation, Returns } from '../api-docs/decorators.js';
import { StrictQuery } from '../http/parameters.guard.js';
import { Query, QueryOf, RunKeyOf } from '../http/query.js';
import { sendJsonPieces } from '../http/respond.js';
import { claimUntilSent } from '../limits/read-memory.js';
import { foreignHistory } from '../runs/foreign-history.js';
import { ForeignEventPage } from '../runs/runs.dto.js';
import {
  EverrunsFilterParameters,
  EverrunsRangeParameters,
  LastEventIdHeader,
  ReadingParameters,
  Streams,
} from '../stream/reading.decorators.js';
import { RunStreams } from '../stream/run-streams.js';
import { View } from '../stream/view.js';

const EVERRUNS = formatNamed('everruns')!;

@ApiTags('Events')
@Controller('v1/sessions/:runId')
export class SessionsController {
  constructor(
    private readonly runReader: RunReader,
    private readonly streams: RunStreams,
  ) {}

  @Get('sse')
  @StrictQuery()
  @FollowsRun()
  @Needs('read')
  @Operation('streamSession', "Stream a run to Everruns' SDK")
  @LastEventIdHeader
  @ReadingParameters(EVERRUNS)
  @EverrunsFilterParameters
  @Streams('A frame for each record in the format everruns.')
  stream(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    return this.streams.serve(key, new View(new Query(request), EVERRUNS), credential, request, response);
  }

  @Get('events')
  @StrictQuery()
  @Needs('read')
  @Operation(
    'listSessionEvents',
    "Read a run's history with Everruns' SDK",
    'Without `limit` it gives every record. With `limit` and no cursor it gives the newest.',
  )
  @ReadingParameters(EVERRUNS)
  @LimitParameter
  @EverrunsFilterParameters
  @EverrunsRangeParameters
  @Returns(200, 'Records in the format everruns.', ForeignEventPage)
  async events(@RunKeyOf() key: RunKey, @QueryOf() query: Query, @Res() response: ServerResponse): Promise<void> {
    const view = new View(query, EVERRUNS);
    const { history } = this.runReader;
    const claim = claimUntilSent(response);
    await sendJsonPieces(response, await foreignHistory(history, key, { query, view, paging: 'latest', claim }));
  }
}
