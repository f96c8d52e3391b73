/** Serves the routes that list, create and configure runs. */
import { isDeepStrictEqual } from 'node:util';
import { Controller, Get, Post, Put } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { checkRunOptions, idOf, LIMITS, newEventId, RUN_STATUSES, runExists, WAITING, type RunKey } from '#libs/events';
import { RunLog, type AppendRequest } from '#libs/log';
import { Prices } from '#libs/prices';
import { Settings } from '#libs/runtime';
import { Store } from '#libs/store';
import { EndpointRegistry, filterWarnings } from '#libs/webhooks';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { authorizeLabels, authorizeRun, keyFor, type Credential } from '../credentials/credential.js';
import { addRunWebhook, labelsGuard } from '../access/run-options.js';
import { InQuery, Operation, pageOf, PagingParameters, Returns } from '../api-docs/decorators.js';
import { choice, list, ref, TEXT, TIME } from '../api-docs/schemas.js';
import { JsonBody } from '../http/json-body.js';
import { StrictQuery } from '../http/parameters.guard.js';
import { Query, QueryOf, RunKeyOf } from '../http/query.js';
import { Quotas } from '../limits/quotas.js';
import { runPage, type RunPage } from './run-page.js';
import { summarize } from './run-summary.js';
import { ConfiguredRun, CreateBody, OptionsBody, RunInList } from './runs.dto.js';

@ApiTags('Runs')
@Controller('v1/runs')
export class RunsController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly endpoints: EndpointRegistry,
    private readonly quotas: Quotas,
    private readonly settings: Settings,
  ) {}

  @Get()
  @Needs('read')
  @StrictQuery()
  @Operation('listRuns', 'List runs, newest first', 'It trails by a moment. A token must be one for labels.')
  @InQuery('q', TEXT, 'Words that must all occur in its messages or errors. It trails by some seconds.')
  @InQuery('id_prefix', TEXT, 'The start of the id. The run with exactly this id is on the first page.')
  @InQuery('status', list(ref('RunStatus')), 'Any of these.')
  @InQuery('waiting', choice([...WAITING]), 'Only the runs that wait for a person, or for their next attempt.')
  @InQuery('label', list(TEXT), '`name:value`. All are required.')
  @InQuery('tool', TEXT, 'Only the runs that called this tool. It trails as the statistics do.')
  @InQuery('model', TEXT, 'Only the runs that used this model. It trails as the statistics do.')
  @InQuery('error_code', TEXT, 'Only the runs that failed with this code.')
  @InQuery('since', TIME, 'The earliest time of creation.')
  @InQuery('until', TIME, 'The latest time of creation.')
  @PagingParameters
  @Returns(200, 'A page.', pageOf(RunInList, 'RunPage'))
  list(@CredentialOf() credential: Credential, @QueryOf() query: Query): Promise<RunPage> {
    const { tenant } = credential;
    const wanted = {
      tenant,
      idPrefix: query.searchText('id_prefix'),
      statuses: query.choices('status', RUN_STATUSES),
      waiting: query.choice('waiting', WAITING),
      labels: authorizeLabels(credential, query.labels()),
      tool: query.searchText('tool'),
      model: query.searchText('model'),
      errorCode: query.searchText('error_code'),
      createdAfter: query.time('since'),
      createdBefore: query.time('until'),
      limit: query.integer('limit', 1, LIMITS.historyPage) ?? 100,
    };
    const prices = new Prices(this.settings.prices);
    return runPage(this.store.forTenant(tenant), prices, wanted, query.text('cursor'), query.words('q'));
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
      throw runExists(idOf(key), 'other options');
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
