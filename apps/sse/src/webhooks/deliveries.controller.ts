/** Serves the routes that list, test and replay an endpoint's deliveries. */
import { Controller, Get, HttpCode, Param, Post, type BeforeApplicationShutdown } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { IsInt, IsOptional, Min } from 'class-validator';
import { draftFromJson, idOf, LIMITS, newEventId, quote, StoredEvent, tenantOf, type RunKey } from '#libs/events';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { Settings } from '#libs/runtime';
import {
  makeRetriesDue,
  insertAttempts,
  listAttempts,
  listDeadLetters,
  queueDeadLetters,
  queueReplay,
  Store,
  type EndpointRow,
  type ListedRow,
  type ListQuery,
} from '#libs/store';
import {
  attemptOf,
  EndpointRegistry,
  errorForTenant,
  guardedConnector,
  originAdder,
  originHeaders,
  OTLP_HEADERS,
  runMatches,
  Sender,
  signedHeaders,
  signingKeys,
  systemNetwork,
  testTrace,
  typeFilter,
  WEBHOOK_FORMATS,
} from '#libs/webhooks';
import { InQuery, Operation, OptionalField, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, NAME, TIME } from '../api-docs/schemas.js';
import { CredentialOf } from '../access/access.guard.js';
import { keyFor, type Credential } from '../credentials/credential.js';
import { existingHead } from '../http/existing-run.js';
import { JsonBody } from '../http/json-body.js';
import { parseTime, Query, QueryOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Attempt, AttemptOutcome, DeadLetter, QueuedReplay } from './webhooks.dto.js';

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
    private readonly runReader: RunReader,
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
    const [succeeded] = query.choices('succeeded', ['true', 'false']) ?? [];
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
    @JsonBody(ReplayBody, ['run_id', 'since']) { run_id, sequence, since }: ReplayBody,
  ): Promise<QueuedReplay> {
    const { store } = this;
    const endpoint = await this.registry.find(credential, id);
    if ((since == null) === (run_id == null) || (since != null && sequence != null)) {
      throw invalidRequest(
        'Give either "run_id", with "sequence" for one event, or "since" for all that failed since then.',
      );
    }
    if (run_id != null)
      return { runs: await this.replayRun(endpoint, keyFor(credential, run_id), sequence ?? undefined) };
    const time = parseTime('since', since);
    return { runs: new Set([...(await makeRetriesDue(store, id)), ...(await queueDeadLetters(store, id, time))]).size };
  }

  /** Sent from here and at once, whatever the endpoint's status and filters, and never retried. */
  @Post('test')
  @HttpCode(200)
  @Operation('testWebhook', 'Send one webhook.test event now')
  @Returns(200, 'The outcome, good or bad.', AttemptOutcome)
  async test(@Param('id') id: string, @CredentialOf() credential: Credential): Promise<object> {
    const endpoint = await this.registry.find(credential, id);
    const secrets = this.registry.vault.open(endpoint);
    const type = 'webhook.test';
    const origin = { tenant: credential.tenant, labels: endpoint.labels };
    const event = new StoredEvent(
      0,
      draftFromJson(endpoint.run_id ? idOf(endpoint.run_id) : 'test', { type, data: { webhook_id: id } }).text,
    );
    const json = originAdder(endpoint, origin)(event.json);
    const message_id = `msg_${newEventId()}`;
    const { sendsTraces, readAnswer } = WEBHOOK_FORMATS[endpoint.format];
    const body = sendsTraces
      ? testTrace(id, message_id, this.log.clock.now())
      : Buffer.from(endpoint.batch ? `[${json}]` : json);
    const headers = {
      ...originHeaders(origin),
      ...secrets.headers,
      ...(sendsTraces && OTLP_HEADERS),
      ...signedHeaders(signingKeys(secrets, this.log.clock.now()), message_id, body),
    };
    const answer = await this.sender.send(new URL(endpoint.url), headers, body, new AbortController().signal);
    const outcome = readAnswer?.(answer) ?? answer;
    if (outcome.rejected) outcome.error = 'the span was rejected';
    const attempt = attemptOf(
      { endpoint_id: id, message_id, run_id: null, sequence: null, events: 1, type, attempt: 1 },
      outcome,
      this.log.clock.now(),
    );
    await insertAttempts(this.store, [attempt]);
    const { status = null, error = null, duration_ms, response = null } = attempt;
    return { succeeded: error === null, status, error: errorFor(credential, error), duration_ms, response };
  }

  /** Not `onModuleDestroy`: Nest calls that a module at a time, so this wait would keep streams open. */
  beforeApplicationShutdown(): Promise<void> {
    return this.sender.close();
  }

  private async replayRun(endpoint: EndpointRow, key: RunKey, sequence: number | undefined): Promise<number> {
    const { log, runReader, store } = this;
    const { state } = await existingHead(runReader.history, key);
    if (!runMatches(endpoint, key, state))
      throw invalidRequest(`This endpoint's filters leave out run ${quote(idOf(key))}.`);
    if (sequence !== undefined) {
      if (sequence > state.sequence) throw invalidRequest(`The run has only ${state.sequence} events.`);
      const [event] = (await runReader.history.page(key, sequence - 1)).events;
      if (!typeFilter(endpoint)(event!))
        throw invalidRequest(`This endpoint's filters leave out ${event!.type} events.`);
    }
    if (state.sequence === 0) return 0;
    // A new lane must begin where a dispatcher would begin it, or events not yet routed would be skipped.
    const cursor = (await log.sequenceAt(key, endpoint.log_start[log.streamOf(key)]?.position ?? 0)) ?? state.sequence;
    await queueReplay(
      store,
      { endpoint_id: endpoint.id, run_id: key, cursor },
      sequence ?? 1,
      sequence ?? state.sequence,
    );
    return 1;
  }

  private async page(
    credential: Credential,
    id: string,
    query: Query,
    list: (page: ListQuery) => Promise<ListedRow[]>,
  ): Promise<object> {
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? 100;
    await this.registry.find(credential, id);
    const rows = await list({ key: query.runKey(), below: query.integer('cursor'), limit: limit + 1 });
    const data = rows.slice(0, limit).map(({ position, run_id, error, last_error, ...row }) => ({
      ...row,
      tenant: run_id && tenantOf(run_id),
      run_id: run_id && idOf(run_id),
      error: errorFor(credential, error),
      last_error: errorFor(credential, last_error),
    }));
    return { data, next_cursor: rows.length > limit ? String(rows[limit - 1]!.position) : null };
  }
}

function errorFor({ root }: Credential, error: string | null | undefined): string | null | undefined {
  return root || !error ? error : errorForTenant(error);
}
