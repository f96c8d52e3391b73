// This module keeps the log messages that could not be stored as events, for an operator to inspect.
import type { RunKey } from '#libs/events';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

export interface SetAside {
  position: number;
  time: number;
  key?: RunKey;
  reason: string;
  data: Uint8Array;
}

export async function insertSetAside(
  sql: Sql,
  stream: number,
  { position, time, key, reason, data }: SetAside,
): Promise<void> {
  await sql.query(
    `INSERT INTO runfeed.set_aside (log_stream, log_position, logged_at, run_id, reason, payload)
     VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING`,
    [stream, position, new Date(time), key, queryableText(reason), Buffer.from(data)],
  );
}
