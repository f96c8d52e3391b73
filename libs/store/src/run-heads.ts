import type { Sql } from './store.js';

export interface UnsavedHead {
  run_id: string;
  log_position: number;
  log_head: string;
  updated_at: Date;
}

/** Runs whose last record lies before `cut`, and whose head has not been saved since. */
export function selectUnsavedHeads(sql: Sql, stream: number, cut: number, limit: number): Promise<UnsavedHead[]> {
  return sql.query<UnsavedHead>(
    `SELECT run_id, log_position, log_head, updated_at FROM runfeed.runs
     WHERE in_log AND log_stream = $1 AND log_position < $2 AND log_head IS NOT NULL LIMIT $3`,
    [stream, cut, limit],
  );
}

/** A run that has moved on meanwhile, or is being written, is left for the next look. */
export async function markHeadsSaved(sql: Sql, heads: UnsavedHead[]): Promise<void> {
  await sql.query(
    `UPDATE runfeed.runs SET in_log = false WHERE run_id IN (
       SELECT run_id FROM runfeed.runs JOIN unnest($1::text[], $2::bigint[]) AS saved (run_id, log_position) USING (run_id, log_position)
       FOR UPDATE OF runs SKIP LOCKED)`,
    [heads.map(({ run_id }) => run_id), heads.map(({ log_position }) => log_position)],
  );
}
