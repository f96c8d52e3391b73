/** Serves the routes that list, test, replay and dismiss an endpoint's deliveries. */
import { Controller, Get, HttpCode, Param, Post, type BeforeApplicationShutdown } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { IsInt, IsOptional, Min } from 'class-validator';
import { idOf, LIMITS, tenantOf } from '#libs/events';
import { RunLog } from '#libs/log';
import { Settings } from '#libs/runtime';
import {
  clearFailures,
  dismissDeadLetters,
  insertAttempts,
  listAttempts,
  listDeadLetters,
  makeRetriesDue,
  Store,
  type DeadLetterChoice,
  type EndpointRow,
  type ListedRow,
  type ListQuery,
} from '#libs/store';
import {
  attemptOf,
  describeFailure,
  EndpointRegistry,
  filterWarnings,
  guardedConnector,
  Sender,
  systemNetwork,
  TEST_TYPE,
  testRequest,
  WEBHOOK_FORMATS,
} from '#libs/webhooks';
import { InQuery, Operation, OptionalField, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, NAME, TIME } from '../api-docs/schemas.js';
import { CredentialOf } from '../access/access.guard.js';
import { keyFor, type Credential } from '../credentials/credential.js';
import { JsonBody } from '../http/json-body.js';
import { parseTime, Query, QueryOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Replays } from './replays.js';
import { Attempt, DeadLetter, Dismissal, QueuedReplay, TestOutcome } from './webhooks.dto.js';

class ReplayBody {
  @OptionalField(NAME)
  run_id?: unknown;

  @IsOptional()
  @Min(1)
  @IsInt()
  sequence?: number;

  @OptionalField(TIME)
  since?: unknown;
}

const RunIdParameter = InQuery('run_id', NAME, 'Only those of this run.');

/** What was sent to an endpoint, and sending again. */
@ApiTags('Deliveries')
@Controller('v1/webhooks/:id')
export class DeliveriesController implements BeforeApplicationShutdown {
  private readonly sender: Sender;

  constructor(
    settings: Settings,
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly replays: Replays,
    private readonly registry: EndpointRegistry,
  ) {
    this.sender = new Sender(guardedConnector(registry.guard, systemNetwork(settings.webhookProxy)));
  }

  @Get('attempts')
  @Operation('listAttempts', 'List requests, newest first')
  @RunIdParameter
  @InQuery('succeeded', BOOLEAN, 'Only successes, or only failures.')
  @PagingParameters
  @Returns(200, 'A page.', pageOf(Attempt))
  attempts(@Param('id') id: string, @CredentialOf() credential: Credential, @QueryOf() query: Query): Promise<object> {
    const succeeded = query.choice('succeeded', ['true', 'false']);
    return this.page(credential, id, query, (page) =>
      listAttempts(this.store.forTenant(credential.tenant), id, {
        ...page,
        succeeded: succeeded && succeeded === 'true',
      }),
    );
  }

  @Get('dead-letters')
  @Operation('listDeadLetters', 'List events that used up their retries')
  @RunIdParameter
  @PagingParameters
  @Returns(200, 'A page.', pageOf(DeadLetter))
  deadLetters(
    @Param('id') id: string,
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
  ): Promise<object> {
    return this.page(credential, id, query, (page) =>
      listDeadLetters(this.store.forTenant(credential.tenant), id, page),
    );
  }

  @Post('replay')
  @HttpCode(202)
  @Operation('replay', 'Send again one event, a run, or all that failed since a time')
  @Returns(202, 'It is queued.', QueuedReplay)
  async replay(
    @Param('id') id: string,
    @CredentialOf() credential: Credential,
    @JsonBody(ReplayBody, ['run_id', 'since']) body: ReplayBody,
  ): Promise<QueuedReplay> {
    const endpoint = await this.registry.find(credential, id);
    const { key, sequence, since } = choiceOf(credential, body);
    return key === undefined ? this.replays.ofFailures(endpoint, since!) : this.replays.ofRun(endpoint, key, sequence);
  }

  @Post('dismiss')
  @HttpCode(200)
  @Operation('dismissDeadLetters', 'Delete one dead letter, those of a run, or all since a time')
  @Returns(200, 'They are deleted.', Dismissal)
  async dismiss(
    @Param('id') id: string,
    @CredentialOf() credential: Credential,
    @JsonBody(ReplayBody, ['run_id', 'since']) body: ReplayBody,
  ): Promise<Dismissal> {
    await this.registry.find(credential, id);
    return { dismissed: await dismissDeadLetters(this.store, id, choiceOf(credential, body)) };
  }

  /** Sent from here and at once, whatever the endpoint's status and filters, and never retried. */
  @Post('test')
  @HttpCode(200)
  @Operation('testWebhook', "Send one test now; a success ends the endpoint's waits")
  @Returns(200, 'The outcome, good or bad.', TestOutcome)
  async test(@Param('id') id: string, @CredentialOf() credential: Credential): Promise<object> {
    const { log, registry, store } = this;
    const endpoint = await registry.find(credential, id);
    const request = testRequest(endpoint, registry.vault.open(endpoint), credential.tenant, log.clock.now());
    const answer = await this.sender.send(
      new URL(endpoint.url),
      request.headers,
      request.body,
      new AbortController().signal,
    );
    const outcome = WEBHOOK_FORMATS[endpoint.format].readAnswer?.(answer) ?? answer;
    if (outcome.rejected) outcome.error = 'the span was rejected';
    const attempt = attemptOf(
      { endpoint_id: id, message_id: request.id, run_id: null, sequence: null, events: 1, type: TEST_TYPE, attempt: 1 },
      outcome,
      log.clock.now(),
    );
    await insertAttempts(store, [attempt]);
    const { status = null, error = null, duration_ms, response = null } = attempt;
    const succeeded = error === null;
    if (succeeded && (await clearFailures(store, id, endpoint.url))) await makeRetriesDue(store, id);
    const warnings = filterWarnings(endpoint);
    return { succeeded, status, error: errorFor(credential, endpoint, error), duration_ms, response, warnings };
  }

  /** Not `onModuleDestroy`: Nest calls that a module at a time, so this wait would keep streams open. */
  beforeApplicationShutdown(): Promise<void> {
    return this.sender.close();
  }

  private async page(
    credential: Credential,
    id: string,
    query: Query,
    list: (page: ListQuery) => Promise<ListedRow[]>,
  ): Promise<object> {
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? 100;
    const endpoint = await this.registry.find(credential, id);
    const rows = await list({ key: query.runKey(), below: query.integer('cursor'), limit: limit + 1 });
    const data = rows.slice(0, limit).map(({ position, run_id, error, last_error, ...row }) => ({
      ...row,
      tenant: run_id && tenantOf(run_id),
      run_id: run_id && idOf(run_id),
      error: errorFor(credential, endpoint, error),
      last_error: errorFor(credential, endpoint, last_error),
    }));
    return { data, next_cursor: rows.length > limit ? String(rows[limit - 1]!.position) : null };
  }
}

function choiceOf(credential: Credential, { run_id, sequence, since }: ReplayBody): DeadLetterChoice {
  if ((since == null) === (run_id == null) || (since != null && sequence != null)) {
    throw invalidRequest(
      'Give either "run_id", with "sequence" for one event, or "since" for all that failed since then.',
    );
  }
  if (run_id == null) return { since: parseTime('since', since) };
  return { key: keyFor(credential, run_id), sequence: sequence ?? undefined };
}

function errorFor(
  { root }: Credential,
  { url }: EndpointRow,
  error: string | null | undefined,
): string | null | undefined {
  return error && describeFailure(error, url, root === true);
}
