// This module stores the events whose delivery used up its retries.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';
import type { ListedRow, ListQuery } from './attempts.js';
import type { LaneKey } from './lane-key.js';

export interface Failure extends LaneKey {
  attempts: number;
  last_error: string | null;
}

/** Which of an endpoint's dead letters are meant. */
export interface DeadLetterChoice {
  key?: RunKey;
  sequence?: number;
  since?: string;
}

export interface RunDeadLetters {
  run_id: RunKey;
  /** In order. */
  letters: { sequence: number; type: string }[];
}

const CHOSEN = `endpoint_id = $1 AND ($2::text IS NULL OR run_id = $2) AND ($3::bigint IS NULL OR sequence = $3)
  AND ($4::timestamptz IS NULL OR failed_at >= $4)`;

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

/** The next `limit` runs that have some, after the run `after`. */
export function selectDeadLettersByRun(
  sql: Sql,
  id: string,
  { key, sequence, since }: DeadLetterChoice,
  { after, limit }: { after?: RunKey; limit: number },
): Promise<RunDeadLetters[]> {
  return sql.query(
    `SELECT run_id, json_agg(json_build_object('sequence', sequence, 'type', type) ORDER BY sequence) AS letters
     FROM runfeed.webhook_dead_letters WHERE ${CHOSEN} AND ($5::text IS NULL OR run_id > $5)
     GROUP BY run_id ORDER BY run_id LIMIT $6`,
    [id, key, sequence, since, after, limit],
  );
}

/** Gives how many there were. */
export async function dismissDeadLetters(sql: Sql, id: string, choice: DeadLetterChoice): Promise<number> {
  const [row] = await sql.query<{ count: number }>(
    `WITH gone AS (DELETE FROM runfeed.webhook_dead_letters WHERE ${CHOSEN} RETURNING 1) SELECT count(*) FROM gone`,
    [id, choice.key, choice.sequence, choice.since],
  );
  return row!.count;
}

/** By endpoint id. One that has none is absent. */
export async function countDeadLetters(sql: Sql, ids: string[]): Promise<Map<string, number>> {
  const rows = await sql.query<{ endpoint_id: string; count: number }>(
    'SELECT endpoint_id, count(*) FROM runfeed.webhook_dead_letters WHERE endpoint_id = ANY($1) GROUP BY endpoint_id',
    [ids],
  );
  return new Map(rows.map(({ endpoint_id, count }) => [endpoint_id, count]));
}
