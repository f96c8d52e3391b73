/** Serves the route on which a person sends a message to a running agent. */
import { hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Controller, HttpCode, Post, Req } from '@nestjs/common';
import { ApiPropertyOptional, ApiTags } from '@nestjs/swagger';
import { draftFromJson, idOf, inboxMessage, runNotFound, stringifyJson, type RunKey } from '#libs/events';
import { RunLog } from '#libs/log';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { Field, InHeader, Operation, Returns } from '../api-docs/decorators.js';
import { COUNT, either, OBJECT, TEXT } from '../api-docs/schemas.js';
import { JsonBody } from '../http/json-body.js';
import { headerOf, RunKeyOf } from '../http/query.js';
import { Quotas } from '../limits/quotas.js';

/** `inboxMessage` checks these, since emitters need the same check without Nest. */
class MessageBody {
  @ApiPropertyOptional({ type: String, description: 'Default: the text blocks of `content`, joined.' })
  text?: unknown;

  @ApiPropertyOptional({
    ...(either({ type: 'array', items: OBJECT }, TEXT) as object),
    description: 'Content blocks. A string is one text block.',
  })
  content?: unknown;
}

class StoredMessage {
  @Field(COUNT) sequence!: number;
}

@ApiTags('Runs')
@Controller('v1/runs/:runId')
export class MessagesController {
  constructor(
    private readonly log: RunLog,
    private readonly quotas: Quotas,
  ) {}

  @Post('messages')
  @HttpCode(200)
  @Needs('answer')
  @Operation('sendMessage', 'Send a message to a running agent', 'A run that has ended answers `run_ended`.')
  @InHeader('Idempotency-Key', TEXT, 'Makes a retry safe: a repeat gets the first answer. Scoped to the run.')
  @Returns(200, "It is stored as `message.received`, and goes to the agent's inbox.", StoredMessage)
  async send(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @JsonBody(MessageBody, ['text', 'content']) body: MessageBody,
    @Req() request: IncomingMessage,
  ): Promise<StoredMessage> {
    const message = inboxMessage(body);
    const idempotencyKey = headerOf(request, 'idempotency-key');
    const fingerprint = hash('sha256', stringifyJson(message), 'base64url').slice(0, 20);
    const events = [draftFromJson(idOf(key), { ...message, data: { ...message.data, actor: credential.actor } })];
    const { last } = await this.log.append(key, {
      events,
      // No header has a line break, so a sender's key never meets that of a publisher.
      idempotency:
        idempotencyKey === undefined ? undefined : { key: `message\n${idempotencyKey}`, offset: 0, fingerprint },
      guard: (run) => {
        authorizeRun(credential, 'answer', idOf(key), run?.state);
        if (!run) throw runNotFound(idOf(key));
        return true;
      },
      unlessRepeated: this.quotas.admission(credential, key, events),
    });
    return { sequence: last! };
  }
}
