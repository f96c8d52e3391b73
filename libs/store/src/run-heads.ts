// This module holds the queries on each run's last log header, which trimming and recovery rely on.
import type { RunKey } from '#libs/events';
import type { Sql } from './sql.js';

export interface StoredHead {
  run_id: RunKey;
  log_position: number;
  log_head: string;
  updated_at: Date;
}

const HEADS = 'SELECT run_id, log_position, log_head, updated_at FROM runfeed.runs WHERE log_head IS NOT NULL';
const UNSAVED_HEADS = `${HEADS} AND in_log AND log_stream = $1 AND log_position < $2`;

/** Runs whose last record lies before `cut`, and whose head has not been saved since. */
export function selectUnsavedHeads(sql: Sql, stream: number, cut: number, limit: number): Promise<StoredHead[]> {
  return sql.query(`${UNSAVED_HEADS} LIMIT $3`, [stream, cut, limit]);
}

/** The same runs in the log's order, from past the position `after`. It costs a sort. */
export function selectUnsavedHeadsAfter(
  sql: Sql,
  stream: number,
  cut: number,
  limit: number,
  after: number,
): Promise<StoredHead[]> {
  return sql.query(`${UNSAVED_HEADS} AND log_position > $4 ORDER BY log_position LIMIT $3`, [
    stream,
    cut,
    limit,
    after,
  ]);
}

/** A run that has moved on meanwhile, or is being written, is left for the next look. */
export async function markHeadsSaved(sql: Sql, heads: StoredHead[]): Promise<void> {
  await sql.query(
    `UPDATE runfeed.runs SET in_log = false WHERE run_id IN (
       SELECT run_id FROM runfeed.runs JOIN unnest($1::text[], $2::bigint[]) AS saved (run_id, log_position) USING (run_id, log_position)
       FOR UPDATE OF runs SKIP LOCKED)`,
    [heads.map(({ run_id }) => run_id), heads.map(({ log_position }) => log_position)],
  );
}

/** The runs of a stream that were written last. A log that was made anew may have fewer streams than the rows name. */
export function selectLatestHeads(sql: Sql, stream: number, streams: number, limit: number): Promise<StoredHead[]> {
  return sql.query(`${HEADS} AND log_stream % $2 = $1 ORDER BY in_log DESC, updated_at DESC LIMIT $3`, [
    stream,
    streams,
    limit,
  ]);
}

/** A page of the running or of the ended runs, by id. */
export function selectHeads(
  sql: Sql,
  running: boolean,
  after: RunKey | undefined,
  limit: number,
): Promise<StoredHead[]> {
  return sql.query(`${HEADS} AND (status = 'running') = $1 AND run_id > $2 ORDER BY run_id LIMIT $3`, [
    running,
    after ?? '',
    limit,
  ]);
}

/** A page of the runs of a stream that were written from a time on, by id. */
export function selectHeadsSince(
  sql: Sql,
  stream: number,
  since: Date,
  after: RunKey | undefined,
  limit: number,
): Promise<StoredHead[]> {
  const values = [stream, since, after ?? '', limit];
  return sql.query(
    `${HEADS} AND log_stream = $1 AND updated_at >= $2 AND run_id > $3 ORDER BY run_id LIMIT $4`,
    values,
  );
}

/** Waits for a transaction that is changing the run. */
export async function selectHead(sql: Sql, key: RunKey): Promise<StoredHead | undefined> {
  return (await sql.query<StoredHead>(`${HEADS} AND run_id = $1 FOR UPDATE`, [key]))[0];
}

/** Notes where a head was put back in the log, unless its run has moved on. Position 0 is the heads stream. */
export async function moveHead(
  sql: Sql,
  head: StoredHead,
  stream: number,
  position: number,
  time: number,
): Promise<void> {
  await sql.query(
    `UPDATE runfeed.runs SET log_stream = $2, log_position = $3::bigint, in_log = $3::bigint > 0, updated_at = $4
     WHERE run_id = $1 AND log_head = $5 AND log_position = $6`,
    [head.run_id, stream, position, new Date(time), head.log_head, head.log_position],
  );
}
