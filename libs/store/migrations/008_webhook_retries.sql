-- Up Migration

ALTER TABLE runfeed.webhook_lanes
  ADD COLUMN throttled_sequence bigint NOT NULL DEFAULT 0,
  ADD COLUMN throttled_seconds float8 NOT NULL DEFAULT 0,
  ADD COLUMN recheck_run boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN runfeed.webhook_lanes.throttled_sequence IS 'The first event of the latest delivery that was answered with Retry-After.';
COMMENT ON COLUMN runfeed.webhook_lanes.throttled_seconds IS 'The sum of the waits that the endpoint asked of that delivery.';
COMMENT ON COLUMN runfeed.webhook_lanes.recheck_run IS 'The endpoint''s run_id or labels may have changed since these events were queued.';
