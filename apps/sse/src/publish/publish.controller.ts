import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Post, Req, Res } from '@nestjs/common';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../access/credential.js';
import { RunId } from '../http/query.js';
import { sendJson } from '../http/respond.js';
import { Publisher } from './publisher.js';

@Controller('v1/runs/:runId')
export class PublishController {
  constructor(private readonly publisher: Publisher) {}

  @Post('events')
  @Needs('publish')
  async publish(
    @RunId() runId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): Promise<void> {
    sendJson(response, 200, JSON.stringify(await this.publisher.publish(runId, credential, request)));
  }
}
