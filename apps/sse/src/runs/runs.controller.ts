/** Serves the routes that list, create and configure runs. */
import { isDeepStrictEqual } from 'node:util';
import { Controller, Get, Post, Put } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  checkRunOptions,
  idOf,
  isName,
  LIMITS,
  newEventId,
  RUN_STATUSES,
  RunfeedError,
  runKey,
  WAITING,
  type RunKey,
} from '#libs/events';
import { headOfRow } from '#libs/reader';
import { RunLog, type AppendRequest } from '#libs/log';
import { listRuns, Store, type RunQuery } from '#libs/store';
import { EndpointRegistry, filterWarnings } from '#libs/webhooks';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { authorizeLabels, authorizeRun, keyFor, type Credential } from '../credentials/credential.js';
import { addRunWebhook, labelsGuard } from '../access/run-options.js';
import { InQuery, Operation, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { choice, list, ref, TEXT, TIME } from '../api-docs/schemas.js';
import { JsonBody } from '../http/json-body.js';
import { Query, QueryOf, RunKeyOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Quotas } from '../limits/quotas.js';
import { summarize } from './run-summary.js';
import { ConfiguredRun, CreateBody, OptionsBody, Run } from './runs.dto.js';

@ApiTags('Runs')
@Controller('v1/runs')
export class RunsController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly endpoints: EndpointRegistry,
    private readonly quotas: Quotas,
  ) {}

  @Get()
  @Needs('read')
  @Operation('listRuns', 'List runs, newest first', 'It trails by a moment. A token must be one for labels.')
  @InQuery('status', list(ref('RunStatus')), 'Any of these.')
  @InQuery('waiting', choice([...WAITING]), 'Only the runs that wait for a person, or for their next attempt.')
  @InQuery('label', list(TEXT), '`name:value`. All are required.')
  @InQuery('since', TIME, 'The earliest time of creation.')
  @InQuery('until', TIME, 'The latest time of creation.')
  @PagingParameters
  @Returns(200, 'A page.', pageOf(Run))
  async list(
    @CredentialOf() credential: Credential,
    @QueryOf() query: Query,
  ): Promise<{ data: Run[]; next_cursor: string | null }> {
    const limit = query.integer('limit', 1, LIMITS.historyPage) ?? 100;
    const [waiting, ...others] = new Set(query.choices('waiting', WAITING));
    if (others.length > 0) throw invalidRequest('"waiting" takes one value: input or retry.');
    const rows = await listRuns(this.store.forTenant(credential.tenant), {
      tenant: credential.tenant,
      statuses: query.choices('status', RUN_STATUSES),
      waiting,
      labels: authorizeLabels(credential, query.labels()),
      createdAfter: query.time('since'),
      createdBefore: query.time('until'),
      below: decodeCursor(credential.tenant, query.text('cursor')),
      limit: limit + 1,
    });
    const data = rows.slice(0, limit).map((row) => summarize(idOf(row.run_id), headOfRow(row), row.waiting));
    return { data, next_cursor: rows.length > limit ? encodeCursor(data.at(-1)!) : null };
  }

  /** It publishes nothing: `run.started` is the agent's to send. */
  @Post()
  @Needs('publish')
  @Operation(
    'createRun',
    'Create a run',
    'It publishes nothing. A run that exists with other options gets `run_exists`.',
  )
  @Returns(201, 'The run.', ConfiguredRun)
  create(@CredentialOf() credential: Credential, @JsonBody(CreateBody) body: CreateBody): Promise<ConfiguredRun> {
    const key = keyFor(credential, body.run_id ?? `run_${newEventId()}`);
    authorizeRun(credential, 'publish', idOf(key));
    const options = checkRunOptions(body);
    return this.write(key, credential, body, (run) => {
      if (!run) return true;
      if (!run.state.deleted && isDeepStrictEqual(run.state.options ?? {}, options)) return false;
      throw new RunfeedError(
        'run_exists',
        `Run ${JSON.stringify(idOf(key))} exists with other options. PUT /v1/runs/{id} changes them.`,
      );
    });
  }

  @Put(':runId')
  @Needs('publish')
  @Operation('configureRun', 'Create a run, or merge options into a running one')
  @Returns(200, 'The run.', ConfiguredRun)
  configure(
    @RunKeyOf() key: RunKey,
    @CredentialOf() credential: Credential,
    @JsonBody(OptionsBody) body: OptionsBody,
  ): Promise<ConfiguredRun> {
    return this.write(key, credential, body);
  }

  private async write(
    key: RunKey,
    credential: Credential,
    body: OptionsBody,
    precondition?: AppendRequest['guard'],
  ): Promise<ConfiguredRun> {
    const options = checkRunOptions(body);
    const webhook = body.webhook == null ? undefined : this.endpoints.check(body.webhook);
    const mayLabel = labelsGuard(credential, key, options);
    const guard: AppendRequest['guard'] = (run) => (precondition?.(run) ?? true) && (mayLabel?.(run) ?? true);
    const unlessRepeated = this.quotas.admission(credential, key, []);
    const { state } = await this.log.append(key, { events: [], options, guard, unlessRepeated });
    const summary = summarize(idOf(key), { state: state!, time: this.log.clock.now() });
    if (!webhook) return summary;
    return {
      ...summary,
      webhook: await addRunWebhook(this.endpoints, credential, { key, state: state! }, webhook),
      warnings: filterWarnings(webhook),
    };
  }
}

function encodeCursor({ created_at, run_id }: Run): string {
  return Buffer.from(`${Date.parse(created_at)} ${run_id}`).toString('base64url');
}

function decodeCursor(tenant: string, cursor: string | undefined): RunQuery['below'] {
  if (cursor === undefined) return undefined;
  const [, time, runId] = /^(\d{1,14}) (.+)$/.exec(Buffer.from(cursor, 'base64url').toString()) ?? [];
  if (!isName(runId)) throw invalidRequest('"cursor" must be the next_cursor of an earlier page.');
  return { created_at: new Date(Number(time)).toISOString(), run_id: runKey(tenant, runId) };
}
