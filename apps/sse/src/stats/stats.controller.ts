/** Serves the metrics of the runs in a period. */
import { Controller, Get } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { checkLabels, quote } from '#libs/events';
import { RunLog } from '#libs/log';
import { Prices } from '#libs/prices';
import { Settings } from '#libs/runtime';
import { selectStats, selectWebhookBacklog, Store } from '#libs/store';
import { listedTenants } from '#libs/webhooks';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { InQuery, Operation, Returns } from '../api-docs/decorators.js';
import { list, TEXT, TIME } from '../api-docs/schemas.js';
import type { Credential } from '../credentials/credential.js';
import { StrictQuery } from '../http/parameters.guard.js';
import { Query, QueryOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { Stats } from './stats.dto.js';

const DEFAULT_PERIOD = 24 * 3_600_000;
const EARLIEST = Date.parse('0001-01-01T00:00:00Z');

@ApiTags('Runs')
@Controller('v1/stats')
export class StatsController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly settings: Settings,
  ) {}

  @Get()
  @Needs('stats')
  @StrictQuery()
  @Operation('getStats', 'Sum up the runs that were created in a period', 'It trails by a few seconds.')
  @InQuery('since', TIME, 'The start of the period. By default 24 hours before its end.')
  @InQuery('until', TIME, 'The end of the period, which is not part of it. By default now.')
  @InQuery('label', list(TEXT), '`name:value`. All are required.')
  @InQuery('group_by', TEXT, '`label:name` adds `groups`, one for each value of that label.')
  @Returns(200, 'The metrics.', Stats)
  async get(@CredentialOf() credential: Credential, @QueryOf() query: Query): Promise<Stats> {
    const { log } = this;
    const store = this.store.forTenant(credential.tenant);
    const end = timeIn(query, 'until') ?? Math.ceil(log.clock.now());
    const start = timeIn(query, 'since') ?? Math.max(end - DEFAULT_PERIOD, EARLIEST);
    const [since, until] = [new Date(start).toISOString(), new Date(end).toISOString()];
    if (start >= end) throw invalidRequest(`"since" must be before "until"; got ${since} and ${until}.`);
    const filter = { tenant: credential.tenant, labels: query.labels() ?? {} };
    const groupBy = labelToGroupBy(query);
    const [report, backlog] = await Promise.all([
      selectStats(store, { period: [start, end], filter, prices: new Prices(this.settings.prices), groupBy }),
      selectWebhookBacklog(store, listedTenants(credential)),
    ]);
    const webhooks = { ...backlog, oldest_pending_at: backlog.oldest_pending_at?.toISOString() ?? null };
    return { since, until, ...report, webhooks };
  }
}

function labelToGroupBy(query: Query): string | undefined {
  const text = query.text('group_by');
  if (text === undefined) return undefined;
  const [, name] = /^label:([^:=]+)$/.exec(text) ?? [];
  if (name === undefined) throw invalidRequest(`"group_by" must look like label:name; got ${quote(text)}.`);
  checkLabels({ [name]: 'any' });
  return name;
}

function timeIn(query: Query, name: string): number | undefined {
  const time = query.time(name);
  return time ? Date.parse(time) : undefined;
}
