// This module says when each run is indexed. A trigger queues a run whose metrics were written. Deltas change no
// metrics, so a run also stays queued for as long as it is running.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';
import type { RunToRead } from './read-texts.js';

/**
 * A running run is read from its start each time. A pause follows, about 30 times as long as the reading takes, so
 * that running runs take a small and steady share of the time, however many they are.
 */
const PAUSE_MS = { run: 30, byte: 0.04 };
/** A large run waits out its whole pause, but holds up the others only this long. */
const LONGEST_SHARED_PAUSE_MS = 10_000;
const RUNNING_AT_ONCE = 500;

export function pauseAfter({ bytes }: RunToRead): number {
  return Math.ceil(PAUSE_MS.run + bytes * PAUSE_MS.byte);
}

export async function selectEnded(sql: Sql, most: number): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    "SELECT run_id FROM runfeed.search_queue WHERE state = 'ended' AND due_at <= now() ORDER BY due_at LIMIT $1",
    [most],
  );
  return rows.map(({ run_id }) => run_id);
}

/** Gives running runs that have changed, unless there is a pause. The others are put off, the longer they are silent. */
export async function selectGrown(sql: Sql, most: number): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    `WITH due AS MATERIALIZED (
       SELECT run_id, due_at, (SELECT now() - updated_at FROM runfeed.runs
                               WHERE run_id = queued.run_id AND last_sequence = read_through) AS silence
       FROM runfeed.search_queue queued
       WHERE state <> 'ended' AND due_at <= now() AND (SELECT ends_at <= now() FROM runfeed.search_pause)
       ORDER BY due_at LIMIT ${RUNNING_AT_ONCE}
     ), silent AS (
       UPDATE runfeed.search_queue queued SET state = 'silent', due_at = now() + least(greatest(silence / 2, '2 s'), '1 min')
       FROM due WHERE queued.run_id = due.run_id AND silence IS NOT NULL
     )
     SELECT run_id FROM due WHERE silence IS NULL ORDER BY due_at LIMIT $1`,
    [most],
  );
  return rows.map(({ run_id }) => run_id);
}

export async function dequeue(sql: Sql, keys: RunKey[]): Promise<void> {
  await sql.query('DELETE FROM runfeed.search_queue WHERE run_id = ANY($1)', [keys]);
}

/** Queues running runs that have just been indexed, and begins their pause. */
export async function awaitGrowth(sql: Sql, runs: RunToRead[]): Promise<void> {
  if (runs.length === 0) return;
  await sql.query(
    `WITH given AS (SELECT * FROM unnest($1::text[], $2::bigint[], $3::integer[]) AS given (run_id, read_through, ms)),
     paused AS (
       UPDATE runfeed.search_pause
       SET ends_at = now() + (SELECT least(sum(ms), ${LONGEST_SHARED_PAUSE_MS}) FROM given) * interval '1 ms'
     )
     INSERT INTO runfeed.search_queue (run_id, read_through, state, due_at)
     SELECT run_id, read_through, 'growing', now() + greatest(ms, 2000) * interval '1 ms' FROM given`,
    [runs.map(({ run_id }) => run_id), runs.map(({ last_sequence }) => last_sequence), runs.map(pauseAfter)],
  );
}

/** For a run that could not be indexed. */
export async function postponeIndexing(sql: Sql, key: RunKey): Promise<void> {
  await sql.query("UPDATE runfeed.search_queue SET due_at = now() + interval '10 min' WHERE run_id = $1", [key]);
}
