-- Up Migration

ALTER TABLE runfeed.webhook_lanes
  ADD COLUMN throttled_attempts integer NOT NULL DEFAULT 0,
  ADD COLUMN throttled_seconds float8 NOT NULL DEFAULT 0,
  ADD COLUMN recheck_run boolean NOT NULL DEFAULT false,
  ADD COLUMN url_changed boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN runfeed.webhook_lanes.throttled_attempts IS 'How many of the attempts do not count against the retry schedule, since they were answered with Retry-After.';
COMMENT ON COLUMN runfeed.webhook_lanes.throttled_seconds IS 'The sum of the waits that the endpoint asked for in those attempts.';
COMMENT ON COLUMN runfeed.webhook_lanes.recheck_run IS 'The endpoint''s run_id or labels may have changed since these events were queued.';
COMMENT ON COLUMN runfeed.webhook_lanes.url_changed IS 'The holder of the lease is sending to a URL that the endpoint has left.';

ALTER TABLE runfeed.webhook_deferred_targets ADD COLUMN recheck text[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN runfeed.webhook_deferred_targets.recheck IS 'The endpoints whose lanes are to get recheck_run.';
