import type { IncomingMessage } from 'node:http';
import { Controller, HttpCode, Post, Req } from '@nestjs/common';
import { CredentialOf, Needs } from '../access/access.guard.js';
import type { Credential } from '../access/credential.js';
import { RunId } from '../http/query.js';
import type { PublishOutcome } from './publication.js';
import { Publisher } from './publisher.js';

@Controller('v1/runs/:runId')
export class PublishController {
  constructor(private readonly publisher: Publisher) {}

  @Post('events')
  @HttpCode(200)
  @Needs('publish')
  publish(
    @RunId() runId: string,
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
  ): Promise<PublishOutcome> {
    return this.publisher.publish(runId, credential, request);
  }
}
