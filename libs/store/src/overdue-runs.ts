import type { Sql } from './store.js';

/** Running runs that look past a time limit as of `now`. Postgres trails the log, so the log has the last word. */
export async function selectOverdueRuns(
  sql: Sql,
  now: Date,
  defaultMaxDuration: number,
  limit: number,
): Promise<string[]> {
  const rows = await sql.query<{ run_id: string }>(
    `SELECT run_id FROM runfeed.runs
     WHERE status = 'running' AND (options ?| '{idle_timeout,max_duration}' OR NOT options @> '{"session":true}')
       AND (updated_at + (options ->> 'idle_timeout')::float * interval '1 second' < $1
         OR created_at + coalesce((options ->> 'max_duration')::float, CASE WHEN NOT options @> '{"session":true}' THEN $2::float END)
              * interval '1 second' < $1)
     ORDER BY random() LIMIT $3`,
    [now, defaultMaxDuration, limit],
  );
  return rows.map(({ run_id }) => run_id);
}
