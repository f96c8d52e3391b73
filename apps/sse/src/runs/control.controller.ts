/** Serves the routes that cancel, delete, answer and keep alive a run. */
import { hash } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Delete, HttpCode, Param, Post, Req, Res, type OnModuleDestroy } from '@nestjs/common';
import { ApiBody, ApiPropertyOptional, ApiTags } from '@nestjs/swagger';
import {
  ArrayMaxSize,
  IsArray,
  IsBoolean,
  IsInt,
  IsNumber,
  IsOptional,
  IsString,
  Max,
  MaxLength,
  Min,
} from 'class-validator';
import { draftFromJson, idOf, isObject, LIMITS, runNotFound, stringifyJson, type RunKey } from '#libs/events';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { WhenPastRate, CredentialOf, Needs } from '../access/access.guard.js';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { checkUnexpired, onExpiry } from '../credentials/expiry.js';
import { InHeader, InQuery, Operation, Returns } from '../api-docs/decorators.js';
import { either, integer, OBJECT, TEXT } from '../api-docs/schemas.js';
import { newsJson, waitForNews } from '../channel/run-news.js';
import { JsonBody, readJson } from '../http/json-body.js';
import { headerOf, QueryOf, RunKeyOf, type Query } from '../http/query.js';
import { invalidRequest, sendJson } from '../http/respond.js';
import { Quotas } from '../limits/quotas.js';
import { claimUntilSent } from '../limits/read-memory.js';
import { checkAnswerable, withFirstAnswer } from '../channel/answer-refusals.js';
import { summarize } from './run-summary.js';
import { KeepaliveResult, Run, StoredAnswer } from './runs.dto.js';

class CancelBody {
  @IsOptional()
  @MaxLength(10_000)
  @IsString()
  reason?: string;
}

class KeepaliveBody {
  @IsOptional()
  @IsBoolean()
  @ApiPropertyOptional({ description: 'False only listens.' })
  alive?: boolean;

  @IsOptional()
  @Min(1)
  @IsInt()
  @ApiPropertyOptional({ description: 'One that has ended gets `attempt_ended`.' })
  attempt?: number;

  @IsOptional()
  @IsString({ each: true })
  @ArrayMaxSize(LIMITS.questions)
  @IsArray()
  @ApiPropertyOptional({ description: 'Request ids whose closing is news.' })
  questions?: string[];

  @IsOptional()
  @Max(30)
  @Min(0)
  @IsNumber()
  @ApiPropertyOptional({ description: 'Seconds to wait for news.' })
  wait?: number;
}

/** Talking back to the agent, and the route on which the agent listens. */
@ApiTags('Runs')
@Controller('v1/runs/:runId')
export class ControlController implements OnModuleDestroy {
  private readonly waits = new Set<AbortController>();

  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
    private readonly quotas: Quotas,
  ) {}

  @Post('cancel')
  @HttpCode(200)
  @Needs('cancel')
  @WhenPastRate('admit')
  @Operation('cancelRun', 'End a run and abort its agent')
  @Returns(200, 'The run. One that had ended is unchanged.', Run)
  async cancel(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @JsonBody(CancelBody) { reason }: CancelBody,
  ): Promise<Run> {
    const { state } = await this.log.append(key, {
      events: [draftFromJson(idOf(key), { type: 'run.cancelled', data: { reason, actor: credential.actor } })],
      guard: (run) => {
        // The labels may have changed while the body was on its way.
        authorizeRun(credential, 'cancel', idOf(key), run?.state);
        return run?.state.status === 'running';
      },
    });
    if (!state || state.deleted) throw runNotFound(idOf(key));
    return summarize(idOf(key), { state, time: this.log.clock.now() });
  }

  /** Only writes the tombstone. The persister does the rest, so it does not depend on this process. */
  @Delete()
  @HttpCode(204)
  @Operation(
    'deleteRun',
    'Delete a run from everywhere',
    'A running one is cancelled. Its readers and writers get `history_gone` from then on.',
  )
  @Returns(204, 'It is deleted, or already was.')
  async delete(@RunKeyOf() key: RunKey): Promise<void> {
    const { state } = await this.log.append(key, {
      events: [],
      delete: true,
      guard: (run) => run !== undefined && !run.state.deleted,
    });
    if (!state) throw runNotFound(idOf(key));
  }

  @Post('inputs/:requestId')
  @HttpCode(200)
  @Needs('answer')
  @Operation('answer', 'Answer a question', 'The first answer wins; a later one gets `already_answered`.')
  @InHeader('Idempotency-Key', TEXT, 'Makes a retry safe: a repeat gets the first answer. Scoped to the run.')
  @InQuery('asked_sequence', integer(1), 'Of the `input.requested` that is meant, in case its id is asked again.')
  @ApiBody({
    schema: either(
      { ...OBJECT, properties: { value: {} }, required: ['value'] },
      { description: 'Any other JSON is the value itself.' },
    ),
  })
  @Returns(200, 'It is stored as `input.provided`.', StoredAnswer)
  async answer(
    @RunKeyOf() key: RunKey,
    @Param('requestId') requestId: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
    @Req() request: IncomingMessage,
  ): Promise<object> {
    const answering = { key, requestId, asked: query.integer('asked_sequence', 1) };
    const body = await readJson(request);
    if (body === undefined) throw invalidRequest('The body must hold the answer, as in {"value":true}.');
    const value = isObject(body) && Object.keys(body).join() === 'value' ? body.value : body;
    const data = { request_id: requestId, value };
    const idempotencyKey = headerOf(request, 'idempotency-key');
    const fingerprint = hash('sha256', stringifyJson(data), 'base64url').slice(0, 20);
    const events = [draftFromJson(idOf(key), { type: 'input.provided', data: { ...data, actor: credential.actor } })];
    const admit = this.quotas.admission(credential, key, events);
    const appended = this.log.append(key, {
      events,
      // No header has a line break, so this key never meets that of a publisher.
      idempotency:
        idempotencyKey === undefined ? undefined : { key: `answer\n${idempotencyKey}`, offset: 0, fingerprint },
      guard: (run) => {
        authorizeRun(credential, 'answer', idOf(key), run?.state);
        if (!run) throw runNotFound(idOf(key));
        return true;
      },
      unlessRepeated: (run, notYetStored) => {
        checkAnswerable(answering, run!.state);
        admit?.(run, notYetStored);
      },
    });
    const { last } = await appended.catch(async (error: unknown) => {
      // Another's answer is part of the run, which not everyone who may answer may read.
      throw credential.scopes.includes('read')
        ? await withFirstAnswer(error, answering, this.runReader.history)
        : error;
    });
    return { request_id: requestId, sequence: last };
  }

  @Post('keepalive')
  @Needs('publish')
  @WhenPastRate('admit')
  @Operation('keepAlive', 'Hold off the idle timeout, and listen for the ending and answers')
  @Returns(200, 'The news. `status` is null for a run that has not begun.', KeepaliveResult)
  async keepalive(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @JsonBody(KeepaliveBody) body: KeepaliveBody,
    @Res() response: ServerResponse,
  ): Promise<void> {
    const questions = body.questions ?? [];
    const wait = new AbortController();
    this.waits.add(wait);
    response.once('close', () => wait.abort());
    const stopTimer = onExpiry(credential, () => wait.abort());
    const poll = {
      alive: body.alive ?? true,
      attempt: body.attempt ?? undefined,
      questions,
      wait: (body.wait ?? 0) * 1000,
      signal: wait.signal,
    };
    const state = await waitForNews(this.log, key, poll).finally(() => {
      stopTimer();
      this.waits.delete(wait);
    });
    checkUnexpired(credential);
    const claim = claimUntilSent(response);
    sendJson(response, 200, await newsJson(this.runReader.history, key, state, { questions }, claim));
  }

  onModuleDestroy(): void {
    for (const wait of this.waits) wait.abort();
  }
}
