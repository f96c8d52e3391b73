import type { Sql } from '../store.js';

/** Lanes that are owed events: being sent, due to be, or waiting for a retry or for a batch to fill. */
export async function countOwedLanes(sql: Sql): Promise<Record<'sending' | 'due' | 'waiting', number>> {
  const [counts] = await sql.query<Record<'sending' | 'due' | 'waiting', number>>(
    `SELECT count(*) FILTER (WHERE due_at > now() AND lease IS NOT NULL) AS sending,
            count(*) FILTER (WHERE due_at <= now()) AS due,
            count(*) FILTER (WHERE due_at > now() AND lease IS NULL) AS waiting
     FROM runfeed.webhook_lanes WHERE owed`,
  );
  return counts!;
}
