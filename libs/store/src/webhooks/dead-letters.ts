// This module stores the events whose delivery used up its retries.
import type { Sql } from '../sql.js';
import type { ListedRow, ListQuery } from './attempts.js';
import type { LaneKey } from './lane-key.js';

export interface Failure extends LaneKey {
  attempts: number;
  last_error: string | null;
}

export async function insertDeadLetters(
  sql: Sql,
  failure: Failure,
  events: readonly { sequence: number; type: string }[],
): Promise<void> {
  await sql.query(
    `INSERT INTO runfeed.webhook_dead_letters (endpoint_id, run_id, sequence, type, attempts, last_error)
     SELECT id, $2, sequence, type, $5, $6
     FROM (SELECT id FROM runfeed.webhook_endpoints WHERE id = $1 FOR KEY SHARE) AS endpoint,
          unnest($3::bigint[], $4::text[]) AS event (sequence, type)
     ON CONFLICT (endpoint_id, run_id, sequence) DO UPDATE
       SET attempts = excluded.attempts, last_error = excluded.last_error, failed_at = now()`,
    [
      failure.endpoint_id,
      failure.run_id,
      events.map(({ sequence }) => sequence),
      events.map(({ type }) => type),
      failure.attempts,
      failure.last_error,
    ],
  );
}

export async function deleteDeadLetters(
  sql: Sql,
  { endpoint_id, run_id }: LaneKey,
  sequences: number[],
): Promise<void> {
  await sql.query(
    'DELETE FROM runfeed.webhook_dead_letters WHERE endpoint_id = $1 AND run_id = $2 AND sequence = ANY($3)',
    [endpoint_id, run_id, sequences],
  );
}

export function listDeadLetters(sql: Sql, id: string, { key, below, limit }: ListQuery): Promise<ListedRow[]> {
  return sql.query(
    `SELECT position, run_id, sequence, type, attempts, last_error, failed_at FROM runfeed.webhook_dead_letters
     WHERE endpoint_id = $1 AND ($2::text IS NULL OR run_id = $2) AND ($3::bigint IS NULL OR position < $3)
     ORDER BY position DESC LIMIT $4`,
    [id, key, below, limit],
  );
}
