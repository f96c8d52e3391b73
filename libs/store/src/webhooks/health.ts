// This module updates an endpoint's health from its attempts, and disables one that keeps failing.
import type { Sql } from '../sql.js';

/** What one dispatcher saw of an endpoint since it last reported. */
export interface HealthReport {
  id: string;
  /** A report about a URL that the endpoint has left is ignored. */
  url: string;
  succeeded: boolean;
  /** Since the last success. */
  failures: number;
  /** Requests that got a status, whichever it was, and those that timed out or lost their connection. */
  answered: number;
  unanswered: number;
  /** Seconds for which the endpoint asked to be left alone. */
  retry_after: number;
  gone: boolean;
}

/** In seconds. */
export interface HealthPolicy {
  longestProbeWait: number;
  disableAfter: number;
}

/** Each answer adds `step` to an endpoint's concurrency, and each request without one halves it, down to `least`. */
const EARNING = { step: 8, least: 2 };

/**
 * Gives the endpoints that this disabled. A probe waits a quarter as long as the failure has lasted, but an endpoint
 * that answers is offered an untried run after a second.
 */
export async function reportHealth(
  sql: Sql,
  reports: HealthReport[],
  policy: HealthPolicy,
): Promise<{ id: string; disabled_reason: string }[]> {
  return sql.query(
    `WITH seen AS MATERIALIZED (
       SELECT report.*, e.status AS was,
              least(e.earned_concurrency + answered * ${EARNING.step}, e.concurrency) >> least(unanswered, 8) AS earned,
              CASE WHEN succeeded THEN 0 ELSE e.failure_streak END + failures AS streak,
              CASE WHEN failures = 0 THEN NULL WHEN succeeded THEN now() ELSE coalesce(e.failing_since, now()) END AS since
       FROM json_to_recordset($1) AS report (id text, url text, succeeded boolean, failures integer, answered integer, unanswered integer,
         retry_after float8, gone boolean)
       JOIN runfeed.webhook_endpoints e USING (id, url)
       WHERE failures > 0 OR e.failure_streak > 0 OR e.answering IS NOT TRUE OR e.earned_concurrency < e.concurrency
       ORDER BY e.id FOR NO KEY UPDATE OF e
     ), judged AS (
       SELECT *, least(greatest((now() - since) / 4, '1 s'), $2 * interval '1 s') AS probe_wait,
                 CASE WHEN was <> 'active' THEN NULL WHEN gone THEN 'It answered 410 Gone.'
                      WHEN now() - since > $3 * interval '1 s' THEN 'Every attempt has failed for too long.' END AS new_reason
       FROM seen
     ), changed AS (
       UPDATE runfeed.webhook_endpoints e
       SET failure_streak = streak, failing_since = since,
           earned_concurrency = greatest(earned, ${EARNING.least}), answering = answered > 0,
           failed_at = CASE WHEN failures > 0 THEN now() ELSE e.failed_at END, retry_probe_at = now() + probe_wait,
           status = CASE WHEN new_reason IS NULL THEN e.status ELSE 'disabled' END,
           disabled_reason = coalesce(new_reason, e.disabled_reason),
           blocked_until = greatest(
             e.blocked_until,
             CASE WHEN retry_after > 0 THEN now() + retry_after * interval '1 s' END,
             CASE WHEN e.probing AND NOT succeeded
                  THEN now() + CASE WHEN answered > 0 THEN least(probe_wait, '1 s') ELSE probe_wait END END)
       FROM judged WHERE e.id = judged.id
     )
     SELECT id, new_reason AS disabled_reason FROM judged WHERE new_reason IS NOT NULL`,
    [JSON.stringify(reports), policy.longestProbeWait, policy.disableAfter],
  );
}

/**
 * Ends the wait that Retry-After or a run of failures put on the whole endpoint, and says if there was one. It counts as
 * failing until a request succeeds.
 */
export async function unblockEndpoint(sql: Sql, id: string): Promise<boolean> {
  const rows = await sql.query(
    `UPDATE runfeed.webhook_endpoints SET blocked_until = NULL, failure_streak = least(failure_streak, 1)
     WHERE id = $1 AND (blocked_until > now() OR probing) RETURNING id`,
    [id],
  );
  return rows.length > 0;
}

/** Forgets the failures of a URL that has just taken a test. False if the endpoint has left that URL. */
export async function clearFailures(sql: Sql, id: string, url: string): Promise<boolean> {
  const rows = await sql.query(
    `UPDATE runfeed.webhook_endpoints SET blocked_until = NULL, failure_streak = 0, failing_since = NULL
     WHERE id = $1 AND url = $2 RETURNING id`,
    [id, url],
  );
  return rows.length > 0;
}

export async function countWaitingRuns(sql: Sql, id: string): Promise<number> {
  const [row] = await sql.query<{ count: number }>(
    'SELECT count(*) FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND owed',
    [id],
  );
  return row!.count;
}
