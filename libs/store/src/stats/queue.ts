// This module takes runs from `stats_queue`, which triggers fill, and puts back those that await their first token.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';

/** A run, and how far its metrics have read it. */
export interface ReadRun {
  run_id: RunKey;
  last_sequence: number;
}

export interface Taken {
  changed: RunKey[];
  /** These were queued only by `awaitFirstTokens`, and have no new event. */
  unchanged: ReadRun[];
  wasFull: boolean;
}

/**
 * Takes a due run's later entries too, since one reading covers them all. What is queued after this statement stays
 * queued, so no change is missed.
 */
export async function takeQueued(sql: Sql, most: number): Promise<Taken> {
  const rows = await sql.query<ReadRun & { is_same: boolean | null }>(
    `DELETE FROM runfeed.stats_queue queued WHERE run_id = ANY(ARRAY(
       SELECT run_id FROM runfeed.stats_queue WHERE due_at <= now() ORDER BY due_at LIMIT $1))
     RETURNING run_id, read_through AS last_sequence, CASE WHEN read_through IS NOT NULL
       THEN read_through = (SELECT last_sequence FROM runfeed.runs WHERE run_id = queued.run_id) END AS is_same`,
    [most],
  );
  const changed = new Set(rows.filter(({ is_same }) => !is_same).map(({ run_id }) => run_id));
  const unchanged = rows.filter(({ run_id }) => !changed.has(run_id));
  return { changed: [...changed], unchanged, wasFull: rows.length >= most };
}

/**
 * Deltas queue nothing, so a run that has no token yet is looked at again, less often the longer it is silent. If it has
 * grown it is read from its start, so a long run also waits as long as `queue_event_stats` lets its changes gather.
 */
export async function awaitFirstTokens(sql: Sql, runs: ReadRun[]): Promise<void> {
  if (runs.length === 0) return;
  // It groups because a run that the backfill has just read may also have been taken as unchanged.
  await sql.query(
    `INSERT INTO runfeed.stats_queue (run_id, due_at, read_through)
     SELECT run_id, now() + greatest((now() - updated_at) / 2, least(last_sequence, 30000) * interval '10 ms', '1 s'),
            min(read_through)
     FROM unnest($1::text[], $2::bigint[]) AS given (run_id, read_through) JOIN runfeed.runs USING (run_id)
     GROUP BY run_id, updated_at, last_sequence`,
    [runs.map(({ run_id }) => run_id), runs.map(({ last_sequence }) => last_sequence)],
  );
}

/** Queues a run whose metrics could not be stored for a much later try. */
export async function postpone(sql: Sql, key: RunKey): Promise<void> {
  await sql.query("INSERT INTO runfeed.stats_queue (run_id, due_at) VALUES ($1, now() + interval '10 min')", [key]);
}
