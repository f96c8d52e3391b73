-- Up Migration

-- Statistics

ALTER TABLE runfeed.run_stats ADD tenant text COLLATE "C" NOT NULL DEFAULT 'default';
CREATE INDEX run_stats_by_tenant ON runfeed.run_stats (tenant, created_at);

-- Earlier releases insert whole rows, with NULL in the columns that they do not know.
CREATE FUNCTION runfeed.fill_stats_tenant() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.tenant := 'default';
  RETURN NEW;
END
$$;
CREATE TRIGGER fill_tenant BEFORE INSERT ON runfeed.run_stats FOR EACH ROW
  WHEN (NEW.tenant IS NULL) EXECUTE FUNCTION runfeed.fill_stats_tenant();

CREATE OR REPLACE VIEW runfeed.run_model_stats AS
SELECT run_id, created_at, labels, used.*, tenant
FROM runfeed.run_stats, jsonb_to_recordset(models)
  AS used (model text, input_tokens bigint, output_tokens bigint, cached_input_tokens bigint, reasoning_tokens bigint);

CREATE OR REPLACE VIEW runfeed.run_tool_stats AS
SELECT run_id, created_at, labels, used.*, tenant
FROM runfeed.run_stats, jsonb_to_recordset(tools) AS used (name text, calls integer, failures integer);

ALTER TABLE runfeed.stats_groups ADD tenant text COLLATE "C" NOT NULL DEFAULT 'default';
CREATE INDEX stats_groups_large ON runfeed.stats_groups (tenant) WHERE state = 'large';

-- Erasure and retention

CREATE TABLE runfeed.erasures (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  tenant text COLLATE "C" NOT NULL,
  labels jsonb NOT NULL,
  keep_usage boolean NOT NULL,
  log_end jsonb NOT NULL
);
COMMENT ON TABLE runfeed.erasures IS 'Requests to delete the runs that have some labels. A row goes when its runs are gone.';
COMMENT ON COLUMN runfeed.erasures.log_end IS 'Where each log stream ended at the request. Runs that began later are spared.';

CREATE TABLE runfeed.erased_tenants (id text COLLATE "C" PRIMARY KEY, erased_at timestamptz NOT NULL);
COMMENT ON TABLE runfeed.erased_tenants IS 'Tenants of which only tombstones are left. Those are forgotten once they have left the log.';

ALTER TABLE runfeed.runs ADD usage_kept boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN runfeed.runs.usage_kept IS 'The run is being erased, and its metrics are in run_stats under another id.';
CREATE INDEX runs_ended_by_tenant ON runfeed.runs (tenant, deleted, ended_at) WHERE ended_at IS NOT NULL;

-- Webhooks

ALTER TABLE runfeed.webhook_endpoints ADD tenant text COLLATE "C" NOT NULL DEFAULT 'default';
COMMENT ON COLUMN runfeed.webhook_endpoints.tenant IS 'Empty for an endpoint of all tenants.';
CREATE INDEX webhook_endpoints_by_tenant ON runfeed.webhook_endpoints (tenant, created_at, id);
DROP INDEX runfeed.webhook_endpoints_troubled;
CREATE INDEX webhook_endpoints_troubled ON runfeed.webhook_endpoints (tenant, failed_at) WHERE troubled AND status = 'active';

CREATE OR REPLACE VIEW runfeed.webhook_open_endpoints AS
SELECT id, probing, troubled, answering, failed_at, for_retry,
       NOT probing OR for_retry OR coalesce(retry_probe_at <= now(), true) AS may_retry,
       CASE WHEN probing THEN 1 ELSE least(concurrency, earned_concurrency) END AS cap,
       (SELECT count(*) FROM runfeed.webhook_lanes l
        WHERE l.endpoint_id = e.id AND l.lease IS NOT NULL AND l.due_at > now()) AS busy,
       tenant
FROM runfeed.webhook_endpoints e, LATERAL (SELECT (failure_streak % 4 = 0) = (answering IS TRUE) AS for_retry) turn
WHERE status = 'active' AND coalesce(blocked_until <= now(), true);

DROP FUNCTION runfeed.lease_webhook_lanes;

-- Dispatchers take turns, so that an endpoint's cap holds across them. In a function the turn is one round trip,
-- and a dispatcher that stalls cannot keep it. `room` is what is free of the caller's `capacity`, and `troubled_room`
-- is the most lanes to lease for troubled endpoints. `held` has, by tenant, how many lanes the caller holds.
CREATE FUNCTION runfeed.lease_webhook_lanes(
  room integer, duration interval, capacity integer DEFAULT 0, troubled_room integer DEFAULT 32,
  held jsonb DEFAULT '{}'
) RETURNS SETOF runfeed.webhook_lanes
LANGUAGE plpgsql SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  has_tenants boolean := (SELECT min(tenant) <> 'default' OR max(tenant) <> 'default' FROM runfeed.webhook_endpoints);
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
  ), troubled_ready AS (
    SELECT e.* FROM (SELECT DISTINCT tenant FROM runfeed.webhook_endpoints WHERE troubled AND status = 'active') t,
    LATERAL (
      SELECT e.* FROM (
        SELECT * FROM runfeed.webhook_open_endpoints WHERE troubled AND tenant = t.tenant ORDER BY failed_at OFFSET 0
      ) e,
      LATERAL (
        SELECT FROM runfeed.webhook_lanes l
        WHERE l.endpoint_id = e.id AND l.owed AND l.due_at <= now()
          AND (e.may_retry OR l.attempts = 0)
        LIMIT 1
      ) due
      WHERE e.busy < e.cap ORDER BY e.failed_at LIMIT troubled_room
    ) e
  ), ready AS MATERIALIZED (
    SELECT e.* FROM walk w,
    LATERAL (SELECT * FROM runfeed.webhook_open_endpoints WHERE id = w.id AND NOT troubled LIMIT 1) e
    WHERE e.busy < e.cap
    UNION ALL
    (SELECT * FROM troubled_ready
     ORDER BY coalesce((held ->> tenant)::integer, 0) + row_number() OVER (PARTITION BY tenant ORDER BY failed_at), failed_at
     LIMIT troubled_room)
  ), candidates AS (
    -- `nth` is how many lanes the endpoint would have at work with this one.
    SELECT e.id, e.tenant, e.troubled, e.answering, e.failed_at, due.run_id, due.due_at,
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
  ), within_tenants AS (
    -- `ahead` is how many lanes the tenant would hold without this one. A reserve is the room that must stay free
    -- after a lane is leased. An endpoint's rises with what it holds, up to half of the capacity, so endpoints that
    -- begin to hang leave room for the others.
    SELECT id, run_id, troubled, due_at,
           coalesce((held ->> tenant)::integer, 0) - 1 + row_number() OVER (
             PARTITION BY tenant ORDER BY troubled, nth, CASE WHEN troubled THEN failed_at END, due_at) AS ahead,
           CASE WHEN troubled OR (answering IS NULL AND nth > 1) THEN capacity / 2
                WHEN answering IS NULL THEN capacity / 16
                ELSE least(nth - 1, 32) * capacity / 64 END AS endpoint_reserve
    FROM candidates
  ), ranked AS (
    -- A tenant leaves free at least as much as it holds, however many endpoints it has, and at most 8 times as much.
    SELECT id, run_id, troubled, row_number() OVER (ORDER BY ahead, troubled, due_at) AS place,
           CASE WHEN has_tenants THEN greatest(ahead, least(endpoint_reserve, 8 * ahead)) ELSE endpoint_reserve END AS reserve
    FROM within_tenants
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
