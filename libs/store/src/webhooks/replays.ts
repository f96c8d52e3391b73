// This module queues events to be sent to an endpoint again.
import type { RunKey } from '#libs/events';
import type { Sql } from '../sql.js';
import type { LaneKey } from './lane-key.js';

/** A leased lane keeps its time, which is the end of its lease. */
const DUE_NOW = `due_at = CASE WHEN l.lease IS NULL THEN now() ELSE l.due_at END,
  attempts = 0, last_error = NULL, throttled_attempts = 0, throttled_seconds = 0`;

/**
 * Queues the sequences from `first` to `last`. A lane that has to be created begins at `cursor`. A replay that reaches
 * past the lane's target without a gap raises it, so that those events are not sent once more as new ones.
 */
export async function queueReplay(
  sql: Sql,
  lane: LaneKey & { cursor: number },
  first: number,
  last: number,
): Promise<void> {
  await sql.query(
    `INSERT INTO runfeed.webhook_lanes AS l (endpoint_id, run_id, cursor, target, replay)
     VALUES ($1, $2, $3, CASE WHEN $4::bigint <= $3::bigint + 1 THEN greatest($3, $5::bigint) ELSE $3 END,
             int8multirange(int8range($4, $5, '[]')))
     ON CONFLICT (endpoint_id, run_id) DO UPDATE SET replay = l.replay + excluded.replay, ${DUE_NOW},
       target = CASE WHEN $4 <= l.target + 1 THEN greatest(l.target, $5) ELSE l.target END`,
    [lane.endpoint_id, lane.run_id, lane.cursor, first, last],
  );
}

/** Gives the runs concerned. The lane of a dead letter is never cleaned up, so it is there. */
export async function queueDeadLetters(sql: Sql, id: string, since: string): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    `WITH dead AS (
       SELECT run_id, range_agg(int8range(sequence, sequence, '[]')) AS sequences FROM runfeed.webhook_dead_letters
       WHERE endpoint_id = $1 AND failed_at >= $2 GROUP BY run_id
     ), locked AS MATERIALIZED (
       SELECT dead.* FROM dead JOIN runfeed.webhook_lanes l ON l.endpoint_id = $1 AND l.run_id = dead.run_id
       ORDER BY l.run_id FOR UPDATE OF l
     )
     UPDATE runfeed.webhook_lanes l SET replay = l.replay + sequences, recheck_run = true, ${DUE_NOW}
     FROM locked WHERE l.endpoint_id = $1 AND l.run_id = locked.run_id RETURNING l.run_id`,
    [id, since],
  );
  return rows.map(({ run_id }) => run_id);
}

/** Makes every delivery that awaits a retry due now, with all its attempts before it. Gives the runs concerned. */
export async function makeRetriesDue(sql: Sql, id: string): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    `UPDATE runfeed.webhook_lanes l SET ${DUE_NOW}
     WHERE endpoint_id = $1 AND run_id IN (
       SELECT run_id FROM runfeed.webhook_lanes
       WHERE endpoint_id = $1 AND owed AND attempts > 0 AND lease IS NULL
       ORDER BY run_id FOR UPDATE)
     RETURNING run_id`,
    [id],
  );
  return rows.map(({ run_id }) => run_id);
}
