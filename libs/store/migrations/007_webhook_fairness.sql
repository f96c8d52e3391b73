-- Up Migration

ALTER TABLE runfeed.webhook_endpoints
  ADD earned_concurrency integer NOT NULL DEFAULT 2,
  ADD answering boolean,
  ADD troubled boolean NOT NULL
    GENERATED ALWAYS AS (failure_streak >= 50 OR (failure_streak > 0 AND answering IS FALSE)) STORED,
  ADD failed_at timestamptz,
  ADD retry_probe_at timestamptz;
COMMENT ON COLUMN runfeed.webhook_endpoints.earned_concurrency IS 'Grows with answers, and shrinks with requests that get none.';
COMMENT ON COLUMN runfeed.webhook_endpoints.answering IS 'Whether its latest requests got any status. NULL before the first.';
COMMENT ON COLUMN runfeed.webhook_endpoints.troubled IS 'It does not answer, or is being probed. It is served after the others.';
COMMENT ON COLUMN runfeed.webhook_endpoints.failed_at IS 'Its latest failure, by which troubled endpoints take turns.';
COMMENT ON COLUMN runfeed.webhook_endpoints.retry_probe_at IS 'Before this, it is probed only if a run has not been tried.';

UPDATE runfeed.webhook_endpoints SET earned_concurrency = concurrency WHERE failure_streak = 0;

CREATE TABLE runfeed.webhook_deferred_targets (
  position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  run_id text COLLATE "C" NOT NULL,
  cursor bigint NOT NULL,
  target bigint NOT NULL,
  starts jsonb NOT NULL
);
COMMENT ON TABLE runfeed.webhook_deferred_targets IS 'What many troubled endpoints are owed of one run, until it is copied to their lanes.';
COMMENT ON COLUMN runfeed.webhook_deferred_targets.starts IS 'By endpoint id, the log position after which it is owed events.';
-- Compressing it would delay the routing for healthy endpoints, and the rows are soon deleted.
ALTER TABLE runfeed.webhook_deferred_targets ALTER starts SET STORAGE EXTERNAL;
CREATE INDEX webhook_deferred_targets_by_run ON runfeed.webhook_deferred_targets (run_id);

CREATE INDEX webhook_endpoints_untroubled ON runfeed.webhook_endpoints (id) WHERE NOT troubled;
CREATE INDEX webhook_endpoints_troubled ON runfeed.webhook_endpoints (failed_at) WHERE troubled AND status = 'active';

CREATE VIEW runfeed.webhook_open_endpoints AS
SELECT id, probing, troubled, answering, failed_at, for_retry,
       NOT probing OR for_retry OR coalesce(retry_probe_at <= now(), true) AS may_retry,
       CASE WHEN probing THEN 1 ELSE least(concurrency, earned_concurrency) END AS cap,
       (SELECT count(*) FROM runfeed.webhook_lanes l
        WHERE l.endpoint_id = e.id AND l.lease IS NOT NULL AND l.due_at > now()) AS busy
FROM runfeed.webhook_endpoints e, LATERAL (SELECT (failure_streak % 4 = 0) = (answering IS TRUE) AS for_retry) turn
WHERE status = 'active' AND coalesce(blocked_until <= now(), true);
COMMENT ON VIEW runfeed.webhook_open_endpoints IS 'The endpoints that may be sent to, with the lanes that each may hold (cap) and holds (busy).';

DROP FUNCTION runfeed.lease_webhook_lanes;

-- Dispatchers take turns, so that an endpoint's cap holds across them. In a function the turn is one round trip,
-- and a dispatcher that stalls cannot keep it. `room` is what is free of the caller's `capacity`, and `troubled_room`
-- is the most lanes to lease for troubled endpoints.
CREATE FUNCTION runfeed.lease_webhook_lanes(
  room integer, duration interval, capacity integer DEFAULT 0, troubled_room integer DEFAULT 32
) RETURNS SETOF runfeed.webhook_lanes
LANGUAGE plpgsql SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(x'72756e66'::integer, 2);
  RETURN QUERY
  -- Steps in turn to the next untroubled endpoint and to the next that is owed something, so that neither idle nor
  -- troubled endpoints add to the cost.
  WITH RECURSIVE walk (id) AS (
    SELECT min(endpoint_id) FROM runfeed.webhook_lanes WHERE owed
    UNION ALL
    SELECT (SELECT min(endpoint_id) FROM runfeed.webhook_lanes
            WHERE owed AND endpoint_id >= (SELECT min(id) FROM runfeed.webhook_endpoints WHERE NOT troubled AND id > w.id))
    FROM walk w WHERE w.id IS NOT NULL
  ), ready AS MATERIALIZED (
    SELECT e.* FROM walk w,
    LATERAL (SELECT * FROM runfeed.webhook_open_endpoints WHERE id = w.id AND NOT troubled LIMIT 1) e
    WHERE e.busy < e.cap
    UNION ALL
    (SELECT e.* FROM (SELECT * FROM runfeed.webhook_open_endpoints WHERE troubled ORDER BY failed_at OFFSET 0) e,
     LATERAL (
       SELECT FROM runfeed.webhook_lanes l
       WHERE l.endpoint_id = e.id AND l.owed AND l.due_at <= now()
         AND (e.may_retry OR l.attempts = 0)
       LIMIT 1
     ) due
     WHERE e.busy < e.cap ORDER BY e.failed_at LIMIT troubled_room)
  ), candidates AS (
    -- `nth` is how many lanes the endpoint would have at work with this one.
    SELECT e.id, e.troubled, e.answering, e.failed_at, due.run_id, due.due_at,
           e.busy + row_number() OVER (PARTITION BY e.id ORDER BY due.due_at) AS nth
    FROM ready e,
    LATERAL (
      (SELECT l.run_id, l.due_at FROM runfeed.webhook_lanes l
       WHERE NOT e.probing AND l.endpoint_id = e.id AND l.owed AND l.due_at <= now()
       ORDER BY l.due_at LIMIT e.cap - e.busy)
      UNION ALL
      -- An endpoint that answers may be refusing only certain runs, so three probes in four go to the newest untried
      -- run. For one that does not, three in four are retries, so that a backlog does not spend an attempt on every run.
      (SELECT l.run_id, l.due_at
       FROM runfeed.webhook_lanes l,
       LATERAL (SELECT l.attempts > 0 AS tried) run
       WHERE e.probing AND l.endpoint_id = e.id AND l.owed AND l.due_at <= now()
         AND (NOT run.tried OR e.may_retry)
       ORDER BY run.tried <> e.for_retry, CASE WHEN NOT run.tried THEN l.due_at END DESC, l.due_at LIMIT 1)
    ) due
  ), ranked AS (
    -- The room that must stay free after a lane is leased. It rises with what the endpoint holds, up to half of the
    -- capacity, so endpoints that begin to hang leave room for the others.
    SELECT id, run_id, troubled,
           row_number() OVER (ORDER BY troubled, nth, CASE WHEN troubled THEN failed_at END, due_at) AS place,
           CASE WHEN troubled OR (answering IS NULL AND nth > 1) THEN capacity / 2
                WHEN answering IS NULL THEN capacity / 16
                ELSE least(nth - 1, 32) * capacity / 64 END AS reserve
    FROM candidates
  ), chosen AS (
    (SELECT id, run_id FROM ranked WHERE NOT troubled AND room - place >= reserve)
    UNION ALL
    (SELECT id, run_id FROM ranked WHERE troubled AND room - place >= reserve ORDER BY place LIMIT troubled_room)
  ), locked AS MATERIALIZED (
    SELECT lane.* FROM chosen,
    LATERAL (
      SELECT l.endpoint_id, l.run_id FROM runfeed.webhook_lanes l
      WHERE l.endpoint_id = chosen.id AND l.run_id = chosen.run_id AND l.owed AND l.due_at <= now()
      FOR UPDATE SKIP LOCKED
    ) lane
  )
  UPDATE runfeed.webhook_lanes l SET lease = gen_random_uuid(), due_at = clock_timestamp() + duration
  FROM locked WHERE l.endpoint_id = locked.endpoint_id AND l.run_id = locked.run_id
  RETURNING l.*;
END
$$;
