// This module keeps what decides a waiting delivery's next attempt: how long it was throttled, and whether its
// endpoint has changed.
import type { Sql } from '../sql.js';
import type { LaneKey } from './lanes.js';

/** Adds a wait that the endpoint asked of the delivery that begins at `sequence`. Gives the seconds it asked before. */
export async function addThrottledTime(sql: Sql, lane: LaneKey, sequence: number, seconds: number): Promise<number> {
  const [row] = await sql.query<{ earlier: number }>(
    `UPDATE runfeed.webhook_lanes
     SET throttled_seconds = CASE WHEN throttled_sequence = $3 THEN throttled_seconds ELSE 0 END + $4,
         throttled_sequence = $3
     WHERE endpoint_id = $1 AND run_id = $2 RETURNING throttled_seconds - $4 AS earlier`,
    [lane.endpoint_id, lane.run_id, sequence, seconds],
  );
  return row?.earlier ?? 0;
}

/** Has each waiting run compared with the endpoint's filters again before it is sent. */
export async function recheckWaitingRuns(sql: Sql, id: string): Promise<void> {
  await sql.query(
    `UPDATE runfeed.webhook_lanes SET recheck_run = true
     WHERE endpoint_id = $1 AND run_id IN (
       SELECT run_id FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND owed ORDER BY run_id FOR UPDATE)`,
    [id],
  );
}
