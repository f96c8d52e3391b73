// This module writes and lists the log of delivery attempts.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';

export interface Attempt {
  endpoint_id: string;
  attempted_at: string;
  message_id: string;
  run_id: RunKey | null;
  sequence: number | null;
  events: number;
  type: string;
  attempt: number;
  status: number | undefined;
  duration_ms: number;
  /** Absent on success. */
  error: string | undefined;
  response: string | undefined;
}

/** A page of a list that is newest first; `below` is the `position` of the last row of the page before. */
export interface ListQuery {
  key?: RunKey;
  below?: number;
  limit: number;
}

export interface ListedRow {
  position: number;
  run_id: RunKey | null;
  /** An attempt has the first, and a dead letter the second. */
  error?: string | null;
  last_error?: string;
}

const FACTS = 'attempted_at, message_id, run_id, sequence, events, type, attempt, status, duration_ms, error, response';

export async function insertAttempts(sql: Sql, attempts: Attempt[]): Promise<void> {
  await sql.query(
    `INSERT INTO runfeed.webhook_attempts (endpoint_id, ${FACTS})
     SELECT endpoint_id, ${FACTS} FROM json_populate_recordset(NULL::runfeed.webhook_attempts, $1)`,
    [JSON.stringify(attempts)],
  );
}

export function listAttempts(sql: Sql, id: string, query: ListQuery & { succeeded?: boolean }): Promise<ListedRow[]> {
  return sql.query(
    `SELECT position, error IS NULL AS succeeded, ${FACTS} FROM runfeed.webhook_attempts
     WHERE endpoint_id = $1 AND ($2::text IS NULL OR run_id = $2) AND ($3::boolean IS NULL OR (error IS NULL) = $3)
       AND ($4::bigint IS NULL OR position < $4)
     ORDER BY position DESC LIMIT $5`,
    [id, query.key, query.succeeded, query.below, query.limit],
  );
}
