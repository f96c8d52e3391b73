// This module writes and reads rollups. A rollup is the sum of a tenant's runs of one day, hour, minute or second: of all
// of them, of those with one large label, or of those whose large labels are exactly a certain two or more.
import { createHash } from 'node:crypto';
import { tenantOf } from '#libs/events';
import type { Sql } from '../sql.js';
import { Counters, countersOf, type Counter } from './counters.js';
import { labelKey, periodKey, SPANS, startOf, withTenant } from './groups.js';
import type { Period, RunFilter, RunStats } from './run-stats.js';

const ALL_RUNS = '';
const COMBINATIONS = '*';

type Label = [name: string, value: string];

/** The rollups of one length that fill a period. */
export interface RollupRange {
  span: number;
  period: Period;
}

interface Place {
  id: string;
  scope: string;
  span_ms: number;
  start_ms: number;
  labels: Label[];
}

function scopeOf(tenant: string, labels: Label[]): string {
  if (labels.length > 1) return withTenant(tenant, COMBINATIONS);
  return labels[0] ? labelKey(tenant, ...labels[0]) : withTenant(tenant, ALL_RUNS);
}

/** The rollups that count a run, while these groups are large. */
function placesOf({ run_id, labels, created_ms }: RunStats, large: Set<string>): Place[] {
  const tenant = tenantOf(run_id);
  // Labels come from jsonb, which gives equal sets in the same order.
  const shared = Object.entries(labels).filter((label) => large.has(labelKey(tenant, ...label)));
  const sets = [[], ...shared.map((label) => [label]), ...(shared.length > 1 ? [shared] : [])];
  const spans = SPANS.filter((_, at) => at === 0 || large.has(periodKey(tenant, created_ms, SPANS[at - 1]!)));
  return sets.flatMap((set) => {
    const [scope, name] = [scopeOf(tenant, set), withTenant(tenant, JSON.stringify(set))];
    return spans.map((span_ms) => {
      const start_ms = startOf(created_ms, span_ms);
      return { id: `${span_ms} ${start_ms} ${name}`, scope, span_ms, start_ms, labels: set };
    });
  });
}

/** Gathers changes to rollups, and writes each rollup once. Only one transaction at a time may do this. */
export class RollupChanges {
  readonly #changes = new Map<string, { place: Place; sum: Counters }>();

  constructor(private readonly large: Set<string>) {}

  add(run: RunStats, sign: 1 | -1): void {
    this.#count(countersOf(run), placesOf(run, this.large), sign);
  }

  /** Moves a run to the rollups that count it once the groups in `large` are large. */
  regroup(run: RunStats, large: Set<string>): void {
    const [before, after, counters] = [placesOf(run, this.large), placesOf(run, large), countersOf(run)];
    const without = (places: Place[], others: Place[]): Place[] =>
      places.filter(({ id }) => !others.some((other) => other.id === id));
    this.#count(counters, without(before, after), -1);
    this.#count(counters, without(after, before), 1);
  }

  async write(sql: Sql): Promise<void> {
    const changes = [...this.#changes.values()].filter(({ sum }) => sum.list().length > 0);
    if (changes.length === 0) return;
    const keys = changes.map(({ place: { scope, span_ms, start_ms, labels } }, at) => {
      // The labels themselves may be too long for an index.
      const combination = labels.length > 1 ? createHash('sha256').update(JSON.stringify(labels)).digest('base64') : '';
      return { at, scope, span_ms, start_ms, combination };
    });
    const stored = await sql.query<{ at: number; counters: string }>(
      `WITH found AS MATERIALIZED (
         SELECT at, address FROM json_to_recordset($1)
           AS given (at integer, scope text, span_ms integer, start_ms bigint, combination text),
         LATERAL (SELECT ctid AS address FROM runfeed.stats_rollups WHERE scope = given.scope AND span_ms = given.span_ms
                  AND start_ms = given.start_ms AND combination = given.combination OFFSET 0) AS rollup
       ), removed AS (
         DELETE FROM runfeed.stats_rollups WHERE ctid = ANY(ARRAY(SELECT address FROM found))
         RETURNING ctid AS address, counters
       )
       SELECT at, counters FROM found JOIN removed USING (address)`,
      [JSON.stringify(keys)],
    );
    for (const { at, counters } of stored) changes[at]!.sum.add(JSON.parse(counters) as Counter[]);
    const rows = changes
      .map(({ place, sum }, at) => ({ ...keys[at], labels: Object.fromEntries(place.labels), counters: sum.list() }))
      .filter(({ counters }) => counters.length > 0);
    await sql.query(
      'INSERT INTO runfeed.stats_rollups SELECT * FROM json_populate_recordset(NULL::runfeed.stats_rollups, $1)',
      [JSON.stringify(rows.map((row) => ({ ...row, counters: JSON.stringify(row.counters) })))],
    );
  }

  #count(counters: Counter[], places: Place[], sign: number): void {
    for (const place of places) {
      let change = this.#changes.get(place.id);
      if (!change) this.#changes.set(place.id, (change = { place, sum: new Counters() }));
      change.sum.add(counters, sign);
    }
  }
}

/** Every label must be large. `counters` is the JSON of a list of counters. */
export function selectRollups(
  sql: Sql,
  ranges: RollupRange[],
  { tenant, labels }: RunFilter,
): Promise<{ start_ms: number; span_ms: number; counters: string }[]> {
  return sql.query(
    `SELECT rollup.* FROM unnest($1::integer[], $2::bigint[], $3::bigint[]) AS range (span, since, until), LATERAL (
       SELECT start_ms, span_ms, counters FROM runfeed.stats_rollups
       WHERE scope = $4 AND span_ms = span AND start_ms >= since AND start_ms < until AND labels @> $5 OFFSET 0
     ) rollup`,
    [
      ranges.map(({ span }) => span),
      ranges.map(({ period }) => period[0]),
      ranges.map(({ period }) => period[1]),
      scopeOf(tenant, Object.entries(labels)),
      JSON.stringify(labels),
    ],
  );
}
