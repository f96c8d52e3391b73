import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { isObject, quote } from '#libs/events';
import { formatNamed } from '#libs/formats';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../access/credential.js';
import { readJson } from '../http/json-body.js';
import { Query, RunId } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { RunStreams } from './run-streams.js';
import { View } from './view.js';

/** `HttpAgent` sends the whole conversation, attachments included. */
const CONVERSATION_LIMIT = 16 * 1024 * 1024;

@Controller('v1/runs/:runId')
export class StreamController {
  constructor(private readonly streams: RunStreams) {}

  @Get('stream')
  @Needs('read')
  stream(
    @RunId() runId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    return this.streams.serve(runId, new View(new Query(request)), credential, request, response);
  }

  /** For AG-UI's `HttpAgent`. It only reads: nothing in the body is stored. */
  @Post('stream')
  @Needs('read')
  async answer(
    @RunId() runId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const query = new Query(request);
    const format = formatNamed(query.text('format') ?? 'ag-ui');
    if (!format?.answering)
      throw invalidRequest('Only format=ag-ui is read with POST. Read with GET, or publish to /events.');
    const body = (await readJson(request, CONVERSATION_LIMIT)) ?? {};
    if (!isObject(body)) throw invalidRequest(`The body must be a JSON object; got ${quote(body)}.`);
    if (body.type !== undefined) throw invalidRequest('This route only reads. Publish events to /events.');
    await this.streams.serve(runId, new View(query, format.answering(body)), credential, request, response);
  }
}
