// This module holds the dispatcher's queue. A lane is one run's events for one endpoint: routing raises its target, and
// a dispatcher leases it and moves its cursor.
import type { Sql } from '../sql.js';
import type { EndpointRow } from './endpoints.js';
import type { LaneKey } from './lane-key.js';

export interface LaneTarget extends LaneKey {
  /** Used only if the lane is new. */
  cursor: number;
  target: number;
}

export interface LaneProgress extends LaneKey {
  lease: string;
  cursor: number;
  batch_through: number;
  /** As it was when the lane was leased, as in `{[3,5),[9,10)}`. */
  replay: string;
  /** The failed attempts at the next delivery. */
  attempts: number;
  /** Those of them that Retry-After excused, and the seconds that they were asked to wait. */
  throttled_attempts: number;
  throttled_seconds: number;
  last_error: string | null;
}

export interface LeasedLane
  extends
    LaneProgress,
    Pick<
      EndpointRow,
      'tenant' | 'url' | 'types' | 'preset' | 'format' | 'include_content' | 'batch' | 'sealed' | 'troubled'
    > {
  target: number;
  /** Whether the endpoint's latest requests got any status. Null before the first. */
  answering: boolean | null;
  /** Whether the endpoint's choice of runs may have changed since these events were queued. */
  recheck_run: boolean;
}

export interface LaneCheckpoint extends LaneProgress {
  /** `replay` is done with up to this sequence. */
  replayed: number;
  release: boolean;
  /** Milliseconds until the lane is due: the length of the renewed lease, or the wait after releasing it. */
  due_in: number;
}

export function selectExistingLanes(sql: Sql, keys: LaneKey[]): Promise<LaneKey[]> {
  return sql.query(
    `SELECT endpoint_id, run_id FROM runfeed.webhook_lanes
     WHERE (endpoint_id, run_id) IN (SELECT * FROM unnest($1::text[], $2::text[]))`,
    [keys.map((key) => key.endpoint_id), keys.map((key) => key.run_id)],
  );
}

/** Creates lanes or moves their targets forward. A lane that is leased, awaits a retry or gathers a batch keeps its time. */
export async function raiseLaneTargets(sql: Sql, lanes: LaneTarget[]): Promise<void> {
  await sql.query(
    `WITH given AS (
       SELECT * FROM json_to_recordset($1) AS (endpoint_id text, run_id text, cursor bigint, target bigint)
     ), endpoints AS MATERIALIZED (
       SELECT id FROM runfeed.webhook_endpoints WHERE id IN (SELECT endpoint_id FROM given) FOR KEY SHARE
     )
     INSERT INTO runfeed.webhook_lanes AS l (endpoint_id, run_id, cursor, target)
     SELECT endpoint_id, run_id,
            -- A new lane must not begin after events that were deferred for it. Looking is too slow to do for every lane.
            CASE WHEN cursor = 0 THEN 0
                 WHEN (SELECT true FROM runfeed.webhook_lanes known
                       WHERE known.endpoint_id = given.endpoint_id AND known.run_id = given.run_id) THEN cursor
                 ELSE least(cursor, (SELECT min(d.cursor) FROM runfeed.webhook_deferred_targets d
                                     WHERE d.run_id = given.run_id AND d.starts ? endpoint_id)) END,
            target
     FROM given JOIN endpoints ON id = endpoint_id
     ORDER BY endpoint_id COLLATE "C", run_id COLLATE "C"
     ON CONFLICT (endpoint_id, run_id) DO UPDATE
     SET target = excluded.target,
         due_at = CASE WHEN NOT l.owed AND l.lease IS NULL THEN greatest(now(), l.due_at) ELSE l.due_at END
     WHERE l.target < excluded.target`,
    [JSON.stringify(lanes)],
  );
}

/** A dispatcher's places for lanes. */
export interface LaneRoom {
  capacity: number;
  free: number;
  /** The most that may go to troubled endpoints. */
  troubled: number;
  /** How many are taken, by the tenant of their endpoint. */
  held: Map<string, number>;
}

/** Leases due lanes for `duration` milliseconds, first to the tenants that hold fewest, and then to such endpoints. */
export function leaseLanes(sql: Sql, room: LaneRoom, duration: number): Promise<LeasedLane[]> {
  return sql.query(
    `SELECT l.endpoint_id, l.run_id, l.lease, l.cursor, l.target, l.replay::text, l.batch_through, l.attempts, l.last_error,
            l.throttled_attempts, l.throttled_seconds, l.recheck_run,
            e.tenant, e.url, e.types, e.preset, e.format, e.include_content, e.batch, e.sealed, e.troubled, e.answering
     FROM runfeed.lease_webhook_lanes($1, $2 * interval '1 ms', $3, $4, $5) l
     JOIN runfeed.webhook_endpoints e ON e.id = l.endpoint_id`,
    [room.free, duration, room.capacity, room.troubled, JSON.stringify(Object.fromEntries(room.held))],
  );
}

/**
 * Saves progress, and renews or releases. Gives the leases that were still held, apart from those that are stuck on an
 * endpoint's old URL. A lane that was sent to the old URL keeps no wait or attempt from it.
 */
export async function checkpointLanes(sql: Sql, checkpoints: LaneCheckpoint[]): Promise<Set<string>> {
  const rows = await sql.query<{ lease: string; stuck: boolean }>(
    `WITH held AS MATERIALIZED (
       SELECT given.*, l.url_changed, l.url_changed AND l.cursor = given.cursor AND NOT release AS stuck
       FROM json_to_recordset($1) AS given (
         endpoint_id text, run_id text, lease uuid, cursor bigint, attempts integer, last_error text,
         throttled_attempts integer, throttled_seconds float8,
         batch_through bigint, replay int8multirange, replayed bigint, release boolean, due_in float8
       )
       JOIN runfeed.webhook_lanes l USING (endpoint_id, run_id, lease)
       ORDER BY l.endpoint_id, l.run_id FOR UPDATE OF l
     )
     UPDATE runfeed.webhook_lanes l
     SET cursor = held.cursor, url_changed = held.url_changed AND NOT held.release,
         attempts = CASE WHEN held.url_changed THEN 0 ELSE held.attempts END,
         throttled_attempts = CASE WHEN held.url_changed THEN 0 ELSE held.throttled_attempts END,
         throttled_seconds = CASE WHEN held.url_changed THEN 0 ELSE held.throttled_seconds END,
         last_error = CASE WHEN NOT held.url_changed THEN held.last_error END,
         batch_through = held.batch_through,
         replay = l.replay - held.replay * int8multirange(int8range(0, held.replayed, '[]')),
         lease = CASE WHEN held.release THEN NULL ELSE l.lease END,
         due_at = now() + CASE WHEN held.url_changed AND held.release THEN 0 ELSE held.due_in END * interval '1 ms'
     FROM held WHERE l.endpoint_id = held.endpoint_id AND l.run_id = held.run_id
     RETURNING held.lease, held.stuck`,
    [JSON.stringify(checkpoints)],
  );
  return new Set(rows.filter(({ stuck }) => !stuck).map(({ lease }) => lease));
}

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
