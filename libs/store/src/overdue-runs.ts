// This module finds the runs that may be past a time limit, for the persister's reaper.
import type { RunKey } from '#libs/events';
import type { Sql } from './sql.js';

/** Rows of format version 1 have only the time that the run's first writer gave. */
const BEGAN_AT = 'coalesce(first_logged_at, created_at)';

/** The condition of the index `runs_with_limits`. */
const HAS_LIMITS = `status = 'running' AND waiting_until IS NULL
  AND (options ?| '{idle_timeout,max_duration}' OR NOT options @> '{"session":true}')`;

export interface OverdueRun {
  run_id: RunKey;
  began_at: Date;
}

/** Whether any run is under a time limit, and when the first wait is over. */
export async function selectReaperWork(sql: Sql): Promise<{ limited: boolean; due: Date | null }> {
  const [work] = await sql.query<{ limited: boolean; due: Date | null }>(
    `SELECT (SELECT created_at FROM runfeed.runs WHERE ${HAS_LIMITS} ORDER BY created_at LIMIT 1) IS NOT NULL AS limited,
            (SELECT min(waiting_until) FROM runfeed.runs WHERE status = 'running') AS due`,
  );
  return work!;
}

/** Runs without a process whose wait looks over. */
export function selectDueRuns(sql: Sql, now: Date, limit: number): Promise<OverdueRun[]> {
  return sql.query(
    `SELECT run_id, ${BEGAN_AT} AS began_at FROM runfeed.runs
     WHERE status = 'running' AND waiting_until <= $1 ORDER BY waiting_until LIMIT $2`,
    [now, limit],
  );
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
     WHERE ${HAS_LIMITS}
       AND (updated_at + (options ->> 'idle_timeout')::float * interval '1 second' < $4
         OR ${BEGAN_AT} + coalesce((options ->> 'max_duration')::float, CASE WHEN NOT options @> '{"session":true}' THEN $2::float END)
              * interval '1 second' + waited_ms * interval '1 ms' < $1)
     ORDER BY random() LIMIT $3`,
    [now, defaultMaxDuration, limit, storedThrough],
  );
}
