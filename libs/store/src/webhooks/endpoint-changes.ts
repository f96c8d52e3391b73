// This module applies a change of an endpoint's filters or URL to the deliveries that are waiting.
import type { Sql } from '../sql.js';
import type { LaneKey } from './lane-key.js';

/** Has each waiting run compared with the endpoint's filters again before it is sent. */
export async function recheckWaitingRuns(sql: Sql, id: string): Promise<void> {
  // These come first, so that a row that is being copied to its lanes is either marked here or seen below.
  await sql.query(
    `UPDATE runfeed.webhook_deferred_targets SET recheck = array_append(recheck, $1)
     WHERE position IN (
       SELECT position FROM runfeed.webhook_deferred_targets WHERE starts ? $1 ORDER BY position FOR UPDATE)`,
    [id],
  );
  await sql.query(
    `UPDATE runfeed.webhook_lanes SET recheck_run = true
     WHERE endpoint_id = $1 AND run_id IN (
       SELECT run_id FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND owed ORDER BY run_id FOR UPDATE)`,
    [id],
  );
}

/** The same for these lanes alone. */
export async function recheckLanes(sql: Sql, lanes: LaneKey[]): Promise<void> {
  if (lanes.length === 0) return;
  await sql.query(
    `UPDATE runfeed.webhook_lanes SET recheck_run = true
     WHERE (endpoint_id, run_id) IN (
       SELECT endpoint_id, run_id FROM runfeed.webhook_lanes
       JOIN json_to_recordset($1) AS given (endpoint_id text, run_id text) USING (endpoint_id, run_id)
       ORDER BY endpoint_id, run_id FOR UPDATE OF webhook_lanes)`,
    [JSON.stringify(lanes)],
  );
}

/** Takes back the concurrency that the old URL earned, and tells `checkpointLanes` which lanes are still sending to it. */
export async function leaveOldUrl(sql: Sql, id: string): Promise<void> {
  await sql.query('UPDATE runfeed.webhook_endpoints SET earned_concurrency = DEFAULT, answering = NULL WHERE id = $1', [
    id,
  ]);
  // The other lanes are locked too, so that none is leased for the old URL before the change is committed.
  await sql.query(
    `WITH locked AS MATERIALIZED (
       SELECT run_id, lease FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND owed ORDER BY run_id FOR UPDATE
     )
     UPDATE runfeed.webhook_lanes SET url_changed = true
     WHERE endpoint_id = $1 AND run_id IN (SELECT run_id FROM locked WHERE lease IS NOT NULL)`,
    [id],
  );
}
