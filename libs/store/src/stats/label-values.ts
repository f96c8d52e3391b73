// This module chooses the values of a label by which statistics are grouped.
import type { Sql } from '../sql.js';
import { groupOf, withTenant } from './groups.js';
import { isoOf, type Labels, type Period, type RunFilter } from './run-stats.js';

const MOST_VALUES = 100;

/** If `isComplete` is false, the period has more values, and these are the ones with the most runs. */
export async function selectLabelValues(
  sql: Sql,
  name: string,
  period: Period,
  { tenant, labels }: RunFilter,
): Promise<{ values: string[]; isComplete: boolean }> {
  if (Object.hasOwn(labels, name)) return { values: [labels[name]!], isComplete: true };
  // The keys of a label's values begin alike, up to the quote that opens the value. "#" is the next character.
  const start = withTenant(tenant, `[${JSON.stringify(name)},`);
  const ever = await sql.query<{ key: string }>(
    'SELECT key FROM runfeed.stats_groups WHERE key > $1 AND key < $2 LIMIT $3',
    [`${start}"`, `${start}#`, MOST_VALUES + 1],
  );
  if (ever.length <= MOST_VALUES)
    return { values: ever.map(({ key }) => (groupOf(key) as Labels)[name]!), isComplete: true };
  const rows = await sql.query<{ value: string }>(
    `SELECT labels ->> $1::text AS value FROM runfeed.run_stats
     WHERE tenant = $2 AND created_at >= $3 AND created_at < $4 AND labels @> $5 AND labels ? $1::text
     GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT $6`,
    [name, tenant, ...period.map(isoOf), JSON.stringify(labels), MOST_VALUES + 1],
  );
  return { values: rows.slice(0, MOST_VALUES).map(({ value }) => value), isComplete: rows.length <= MOST_VALUES };
}
