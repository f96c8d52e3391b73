// This module finds the runs that may be past a time limit, for the persister's reaper.
import type { Sql } from './sql.js';

/** Rows of format version 1 have only the time that the run's first writer gave. */
const BEGAN_AT = 'coalesce(first_logged_at, created_at)';

export interface OverdueRun {
  run_id: string;
  began_at: Date;
}

export async function hasRunningRuns(sql: Sql): Promise<boolean> {
  return (await sql.query("SELECT FROM runfeed.runs WHERE status = 'running' ORDER BY created_at LIMIT 1")).length > 0;
}

/**
 * Running runs that look too old as of `now`, or idle as of `storedThrough`. Postgres trails the log, so the log has
 * the last word.
 */
export function selectOverdueRuns(
  sql: Sql,
  { now, storedThrough }: { now: Date; storedThrough: Date },
  defaultMaxDuration: number,
  limit: number,
): Promise<OverdueRun[]> {
  return sql.query(
    `SELECT run_id, ${BEGAN_AT} AS began_at FROM runfeed.runs
     WHERE status = 'running' AND (options ?| '{idle_timeout,max_duration}' OR NOT options @> '{"session":true}')
       AND (updated_at + (options ->> 'idle_timeout')::float * interval '1 second' < $4
         OR ${BEGAN_AT} + coalesce((options ->> 'max_duration')::float, CASE WHEN NOT options @> '{"session":true}' THEN $2::float END)
              * interval '1 second' < $1)
     ORDER BY random() LIMIT $3`,
    [now, defaultMaxDuration, limit, storedThrough],
  );
}
