// This module measures what some tenants' endpoints together are still owed.
import type { Sql } from '../sql.js';

/** Finding a lane's next event takes a look-up, so only this many are tried. */
const LANES_TRIED = 5_000;

export interface WebhookBacklog {
  /** Pairs of an endpoint and a run of which it is owed events. */
  pending: number;
  dead_letters: number;
  oldest_pending_at: Date | null;
}

export async function selectWebhookBacklog(sql: Sql, tenants: string[]): Promise<WebhookBacklog> {
  const [backlog] = await sql.query<WebhookBacklog>(
    `WITH own AS NOT MATERIALIZED (
       SELECT id FROM runfeed.webhook_endpoints WHERE tenant = ANY($2)
     ), deferred AS (
       SELECT endpoint_id, run_id, min(cursor) AS cursor
       FROM runfeed.webhook_deferred_targets, jsonb_object_keys(starts) AS endpoint_id
       WHERE endpoint_id IN (SELECT id FROM own) GROUP BY 1, 2
     ), owed AS NOT MATERIALIZED (
       SELECT run_id, least(cursor + 1, lower(replay)) AS next, due_at FROM runfeed.webhook_lanes
       WHERE owed AND endpoint_id IN (SELECT id FROM own)
       UNION ALL
       SELECT run_id, cursor + 1, now() FROM deferred WHERE NOT EXISTS (
         SELECT FROM runfeed.webhook_lanes l
         WHERE l.endpoint_id = deferred.endpoint_id AND l.run_id = deferred.run_id AND l.owed)
     )
     SELECT (SELECT count(*) FROM owed) AS pending,
            (SELECT count(*) FROM runfeed.webhook_dead_letters WHERE endpoint_id IN (SELECT id FROM own)) AS dead_letters,
            (SELECT min(coalesce(
                      (SELECT "timestamp" FROM runfeed.events WHERE run_id = lane.run_id AND sequence >= next
                       ORDER BY sequence LIMIT 1),
                      least(due_at, now())))
             FROM (SELECT * FROM owed ORDER BY due_at LIMIT $1) AS lane) AS oldest_pending_at`,
    [LANES_TRIED, tenants],
  );
  return backlog!;
}
