// This module says when each run is indexed. A trigger queues a run whose metrics were written. Deltas change no
// metrics, so a run also stays queued for as long as it is running.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';
import type { RunToRead } from './read-texts.js';

/** The pause that makes up for reading a growing run, about 30 times as long as the reading takes. */
const PAUSE_MS = { run: 30, byte: 0.01 };

/** Gives the due runs that have changed. The others are looked at again, less often the longer they are silent. */
export async function takeChanged(sql: Sql, most: number): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    `WITH due AS MATERIALIZED (
       SELECT run_id, (SELECT now() - updated_at FROM runfeed.runs
                       WHERE run_id = queued.run_id AND last_sequence = read_through AND status = 'running') AS silence
       FROM runfeed.search_queue queued WHERE due_at <= now() ORDER BY due_at LIMIT $1
     ), silent AS (
       UPDATE runfeed.search_queue queued SET pause_ms = 0, due_at = now() + least(greatest(silence / 2, '2 s'), '1 min')
       FROM due WHERE queued.run_id = due.run_id AND silence IS NOT NULL
     )
     SELECT run_id FROM due WHERE silence IS NULL`,
    [most],
  );
  return rows.map(({ run_id }) => run_id);
}

export async function dequeue(sql: Sql, keys: RunKey[]): Promise<void> {
  await sql.query('DELETE FROM runfeed.search_queue WHERE run_id = ANY($1)', [keys]);
}

/**
 * A run is read from its start each time. So the growing runs wait out each other's pauses, and together take a small,
 * fixed share of the time. A small run does not wait for large ones.
 */
export async function awaitGrowth(sql: Sql, runs: RunToRead[]): Promise<void> {
  if (runs.length === 0) return;
  await sql.query(
    `WITH given AS (SELECT * FROM unnest($1::text[], $2::bigint[], $3::integer[]) AS given (run_id, read_through, pause_ms))
     INSERT INTO runfeed.search_queue (run_id, read_through, pause_ms, due_at)
     SELECT given.*, now() + greatest(least(all_ms, runs * pause_ms), 2000) * interval '1 ms'
     FROM given, (SELECT count(*) AS runs, sum(pause_ms) AS all_ms FROM (
       SELECT pause_ms FROM runfeed.search_queue WHERE pause_ms > 0 UNION ALL SELECT pause_ms FROM given) growing) total`,
    [
      runs.map(({ run_id }) => run_id),
      runs.map(({ last_sequence }) => last_sequence),
      runs.map(({ bytes }) => Math.ceil(PAUSE_MS.run + bytes * PAUSE_MS.byte)),
    ],
  );
}

/** For a run that could not be indexed. */
export async function postponeIndexing(sql: Sql, key: RunKey): Promise<void> {
  await sql.query("UPDATE runfeed.search_queue SET due_at = now() + interval '10 min' WHERE run_id = $1", [key]);
}
