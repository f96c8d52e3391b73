// This module sums what few runs have, and rollups therefore leave out: feedback, and calls with a special price.
import { TOKEN_FIELDS } from '#libs/events';
import type { Prices, SpecialCall } from '#libs/prices';
import type { Sql } from '../sql.js';
import { costCounter, feedbackCounters, type Counter } from './counters.js';
import { SPANS } from './groups.js';
import { isoOf, type Period, type RunFilter } from './run-stats.js';

/** The values of a label whose runs are summed apart. */
export interface Grouping {
  name: string;
  values: string[];
}

export interface Extra {
  /** A time in the bucket that the counters belong to. */
  time: number;
  /** Null for runs that have none of the grouping's values. */
  value: string | null;
  counters: Counter[];
}

const VALUE = 'CASE WHEN labels ->> $5::text = ANY($6) THEN labels ->> $5::text END AS value';
const SUMS = TOKEN_FIELDS.map((field) => `sum((call ->> '${field}')::float8) AS ${field}`).join();

const SELECT_FEEDBACK = `
  SELECT ${VALUE}, count(*) AS count, sum(score) AS sum
  FROM runfeed.feedback, LATERAL (SELECT labels FROM runfeed.run_stats WHERE run_id = feedback.run_id OFFSET 0) run
  WHERE tenant = $1 AND run_created_at >= $2 AND run_created_at < $3 AND labels @> $4 GROUP BY 1`;

const SELECT_SPECIAL_CALLS = `
  SELECT ${VALUE}, (floor(extract(epoch FROM created_at) * 1000 / $7) * $7)::bigint AS start, call ->> 'model' AS model,
         (call ->> 'time')::bigint AS time, (call ->> 'tier')::bigint AS tier, ${SUMS}
  FROM runfeed.run_stats, jsonb_array_elements(special_calls) AS call
  WHERE special_calls IS NOT NULL AND tenant = $1 AND created_at >= $2 AND created_at < $3 AND (labels @> $4) IS TRUE
  GROUP BY 1, 2, 3, 4, 5`;

export async function selectExtras(
  sql: Sql,
  { period, filter, prices }: { period: Period; filter: RunFilter; prices: Prices },
  width: number,
  grouping?: Grouping,
): Promise<Extra[]> {
  const values = [filter.tenant, ...period.map(isoOf), JSON.stringify(filter.labels), grouping?.name, grouping?.values];
  const [feedback, calls] = await Promise.all([
    sql.query<{ value: string | null; count: number; sum: number }>(SELECT_FEEDBACK, values),
    // A sum must lie within a day, whose base rates it is compared with.
    sql.query<SpecialCall & { value: string | null; start: number }>(SELECT_SPECIAL_CALLS, [
      ...values,
      Math.min(width, SPANS[0]),
    ]),
  ]);
  return [
    // Buckets do not show feedback, so any will do.
    ...feedback.map(({ value, count, sum }) => ({ time: period[0], value, counters: feedbackCounters(count, sum) })),
    ...calls.map(({ value, start, ...call }) => ({
      time: start,
      value,
      counters: [costCounter(call.model, prices.surcharge(call, start))],
    })),
  ];
}
