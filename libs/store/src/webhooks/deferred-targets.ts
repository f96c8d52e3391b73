// This module stores what many troubled endpoints are owed of a run as one row, so that routing need not wait for a
// write to each of their lanes.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';
import type { LaneKey } from './lane-key.js';

export interface DeferredTarget {
  run_id: RunKey;
  cursor: number;
  target: number;
  /** By endpoint id, the log position after which it is owed events. */
  starts: Record<string, number>;
}

export async function insertDeferredTargets(sql: Sql, targets: DeferredTarget[]): Promise<void> {
  await sql.query(
    `INSERT INTO runfeed.webhook_deferred_targets (run_id, cursor, target, starts)
     SELECT * FROM json_to_recordset($1) AS (run_id text, cursor bigint, target bigint, starts jsonb)`,
    [JSON.stringify(targets)],
  );
}

/** The runs that have waited longest come first. */
export async function selectDeferredRuns(sql: Sql, limit: number): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    'SELECT run_id FROM runfeed.webhook_deferred_targets GROUP BY run_id ORDER BY min(position) LIMIT $1',
    [limit],
  );
  return rows.map(({ run_id }) => run_id);
}

/** One run's rows, with those for the same endpoints merged. */
export function selectDeferredTargets(sql: Sql, key: RunKey): Promise<(DeferredTarget & { positions: string[] })[]> {
  return sql.query(
    `SELECT run_id, min(cursor) AS cursor, max(target) AS target, starts, array_agg(position::text) AS positions
     FROM runfeed.webhook_deferred_targets WHERE run_id = $1 GROUP BY run_id, starts`,
    [key],
  );
}

/** Locks the rows, and gives the lanes whose endpoints changed their choice of runs while they waited. */
export function lockDeferredTargets(sql: Sql, positions: string[]): Promise<LaneKey[]> {
  return sql.query(
    `WITH locked AS MATERIALIZED (
       SELECT run_id, recheck FROM runfeed.webhook_deferred_targets
       WHERE position = ANY($1::bigint[]) ORDER BY position FOR UPDATE
     )
     SELECT DISTINCT unnest(recheck) AS endpoint_id, run_id FROM locked`,
    [positions],
  );
}

/** Says if any was still there, since another dispatcher may have been first. */
export async function deleteDeferredTargets(sql: Sql, positions: string[]): Promise<boolean> {
  const deleted = await sql.query(
    `DELETE FROM runfeed.webhook_deferred_targets WHERE position IN (
       SELECT position FROM runfeed.webhook_deferred_targets WHERE position = ANY($1::bigint[]) ORDER BY position FOR UPDATE)
     RETURNING position`,
    [positions],
  );
  return deleted.length > 0;
}
