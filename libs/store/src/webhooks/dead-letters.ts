import type { Sql } from '../store.js';
import type { LaneKey } from './lanes.js';

export interface DeadLetter extends LaneKey {
  sequence: number;
  type: string;
  attempts: number;
  last_error: string;
}

export async function insertDeadLetter(sql: Sql, letter: DeadLetter): Promise<void> {
  await sql.query(
    `INSERT INTO runfeed.webhook_dead_letters (endpoint_id, run_id, sequence, type, attempts, last_error)
     SELECT id, $2, $3, $4, $5, $6 FROM runfeed.webhook_endpoints WHERE id = $1 FOR KEY SHARE
     ON CONFLICT DO NOTHING`,
    [letter.endpoint_id, letter.run_id, letter.sequence, letter.type, letter.attempts, letter.last_error],
  );
}
