// This module works through the runs that were stored before a feature existed, newest first.
import type { RunKey } from '#libs/events';
import type { Sql } from './sql.js';

/** Each holds the place that its feature has reached, and is empty once no run is left. */
type BackfillTable = 'stats_backfill' | 'chat_backfill';

/** Gives the next runs, and moves the place past them. Fewer than `most` means that they are the last. */
export async function takeOlderRuns(sql: Sql, table: BackfillTable, most: number): Promise<RunKey[]> {
  const [place] = await sql.query<{ time: string; run_id: RunKey }>(
    `DELETE FROM runfeed.${table} RETURNING created_at::text AS time, run_id`,
  );
  if (!place) return [];
  const rows = await sql.query<{ time: string; run_id: RunKey }>(
    `SELECT created_at::text AS time, run_id FROM runfeed.runs WHERE (created_at, run_id) < ($1::timestamptz, $2::text)
     ORDER BY created_at DESC, run_id DESC LIMIT $3`,
    [place.time, place.run_id, most],
  );
  const last = rows[most - 1];
  if (last) await sql.query(`INSERT INTO runfeed.${table} VALUES ($1, $2)`, [last.time, last.run_id]);
  return rows.map(({ run_id }) => run_id);
}
