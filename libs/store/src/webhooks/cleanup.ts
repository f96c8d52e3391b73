// This module deletes the webhook rows that are past their use.
import type { Sql } from '../sql.js';

const AT_ONCE = 10_000;

/** Deletes old attempts, the lanes of runs that are over, and the temporary endpoints of runs that ended long ago. */
export async function cleanUpWebhooks(sql: Sql, before: Date): Promise<void> {
  const drain = async (table: string, rows: string, values: unknown[] = []): Promise<void> => {
    const statement = `DELETE FROM runfeed.${table} WHERE ctid = ANY(ARRAY(${rows} LIMIT ${AT_ONCE} FOR UPDATE OF it SKIP LOCKED)) RETURNING 1`;
    while ((await sql.query(statement, values)).length === AT_ONCE);
  };
  await drain('webhook_attempts', `SELECT ctid FROM runfeed.webhook_attempts it WHERE attempted_at < $1`, [before]);
  // While a run is in the log one of its records may come again, and only the lane knows that it was delivered.
  await drain(
    'webhook_lanes',
    `SELECT it.ctid FROM runfeed.webhook_lanes it JOIN runfeed.runs r USING (run_id)
     WHERE NOT it.owed AND it.lease IS NULL AND r.ended_at IS NOT NULL AND NOT r.in_log
       AND NOT EXISTS (SELECT FROM runfeed.webhook_dead_letters d WHERE (d.endpoint_id, d.run_id) = (it.endpoint_id, it.run_id))`,
  );
  await drain(
    'webhook_endpoints',
    `SELECT it.ctid FROM runfeed.webhook_endpoints it JOIN runfeed.runs r USING (run_id)
     WHERE it.temporary AND r.ended_at < $1 AND NOT r.in_log
       AND NOT EXISTS (SELECT FROM runfeed.webhook_lanes l WHERE l.endpoint_id = it.id)`,
    [before],
  );
}
