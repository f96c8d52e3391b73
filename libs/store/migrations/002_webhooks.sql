-- Up Migration

CREATE TABLE runfeed.webhook_endpoints (
  id text COLLATE "C" PRIMARY KEY,
  url text NOT NULL,
  description text,
  types text[],
  preset text,
  run_id text COLLATE "C",
  labels jsonb NOT NULL,
  format text NOT NULL,
  batch jsonb,
  concurrency integer NOT NULL,
  sealed bytea NOT NULL,
  log_start jsonb NOT NULL,
  temporary boolean NOT NULL,
  status text NOT NULL DEFAULT 'active',
  disabled_reason text,
  failure_streak integer NOT NULL DEFAULT 0,
  probing boolean NOT NULL GENERATED ALWAYS AS (failure_streak >= 50) STORED,
  failing_since timestamptz,
  blocked_until timestamptz,
  created_at timestamptz NOT NULL DEFAULT date_trunc('milliseconds', now())
);
COMMENT ON COLUMN runfeed.webhook_endpoints.types IS 'NULL, with no preset, means every type but the deltas.';
COMMENT ON COLUMN runfeed.webhook_endpoints.concurrency IS 'The most lanes leased at once, over all dispatchers.';
COMMENT ON COLUMN runfeed.webhook_endpoints.sealed IS 'The signing secrets and extra headers, encrypted.';
COMMENT ON COLUMN runfeed.webhook_endpoints.log_start IS 'Where each log stream ended at creation. The endpoint gets what was stored later.';
COMMENT ON COLUMN runfeed.webhook_endpoints.temporary IS 'Given with its run, and removed some time after that ends.';
COMMENT ON COLUMN runfeed.webhook_endpoints.probing IS 'It looks dead, and gets one request at a time until one succeeds.';

CREATE INDEX webhook_endpoints_by_run ON runfeed.webhook_endpoints (run_id);
CREATE INDEX webhook_endpoints_oldest ON runfeed.webhook_endpoints (created_at, id);

CREATE TABLE runfeed.webhook_lanes (
  endpoint_id text COLLATE "C" NOT NULL REFERENCES runfeed.webhook_endpoints ON DELETE CASCADE,
  run_id text COLLATE "C" NOT NULL,
  cursor bigint NOT NULL,
  target bigint NOT NULL,
  replay int8multirange NOT NULL DEFAULT '{}',
  owed boolean NOT NULL GENERATED ALWAYS AS (cursor < target OR NOT isempty(replay)) STORED,
  batch_through bigint NOT NULL DEFAULT 0,
  attempts integer NOT NULL DEFAULT 0,
  last_error text,
  due_at timestamptz NOT NULL DEFAULT now(),
  lease uuid,
  PRIMARY KEY (endpoint_id, run_id)
);
COMMENT ON TABLE runfeed.webhook_lanes IS 'What one endpoint is owed of one run: the sequences in replay, then those after cursor through target.';
COMMENT ON COLUMN runfeed.webhook_lanes.batch_through IS 'Where the latest batch ends, so that every attempt at it has the same events and id.';
COMMENT ON COLUMN runfeed.webhook_lanes.attempts IS 'Failed attempts at the next delivery.';
COMMENT ON COLUMN runfeed.webhook_lanes.due_at IS 'When the lane may next be leased: the time of a retry, or the end of the lease.';
COMMENT ON COLUMN runfeed.webhook_lanes.lease IS 'The fencing token: progress is written only by its holder.';

CREATE INDEX webhook_lanes_due ON runfeed.webhook_lanes (endpoint_id, due_at) WHERE owed;
CREATE INDEX webhook_lanes_leased ON runfeed.webhook_lanes (endpoint_id) WHERE lease IS NOT NULL;

CREATE TABLE runfeed.webhook_dead_letters (
  position bigint GENERATED ALWAYS AS IDENTITY,
  endpoint_id text COLLATE "C" NOT NULL REFERENCES runfeed.webhook_endpoints ON DELETE CASCADE,
  run_id text COLLATE "C" NOT NULL,
  sequence bigint NOT NULL,
  type text NOT NULL,
  attempts integer NOT NULL,
  last_error text NOT NULL,
  failed_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (endpoint_id, run_id, sequence)
);
COMMENT ON TABLE runfeed.webhook_dead_letters IS 'Events that used up their retries, until a replay delivers them.';
CREATE INDEX webhook_dead_letters_newest ON runfeed.webhook_dead_letters (endpoint_id, position);

-- No foreign key: it would be checked for every request made.
CREATE TABLE runfeed.webhook_attempts (
  position bigint GENERATED ALWAYS AS IDENTITY,
  endpoint_id text COLLATE "C" NOT NULL,
  attempted_at timestamptz NOT NULL,
  message_id text NOT NULL,
  run_id text COLLATE "C",
  sequence bigint,
  events integer NOT NULL,
  type text NOT NULL,
  attempt integer NOT NULL,
  status smallint,
  duration_ms integer NOT NULL,
  error text,
  response text,
  PRIMARY KEY (endpoint_id, position)
);
COMMENT ON TABLE runfeed.webhook_attempts IS 'One row per request. Of a batch, sequence and type are its last event''s.';
CREATE INDEX webhook_attempts_by_run ON runfeed.webhook_attempts (run_id);
CREATE INDEX webhook_attempts_oldest ON runfeed.webhook_attempts USING brin (attempted_at) WITH (autosummarize = on);

-- Dispatchers take turns, so that an endpoint's cap holds across them. In a function the turn is one round trip,
-- and a dispatcher that stalls cannot keep it. The endpoints with the fewest lanes at work are served first.
CREATE FUNCTION runfeed.lease_webhook_lanes(room integer, duration interval) RETURNS SETOF runfeed.webhook_lanes
LANGUAGE plpgsql SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(x'72756e66'::integer, 2);
  RETURN QUERY
  -- One index probe for each endpoint that is owed something, however many lanes and idle endpoints there are.
  WITH RECURSIVE creditors (id) AS (
    SELECT min(endpoint_id) FROM runfeed.webhook_lanes WHERE owed
    UNION ALL
    SELECT (SELECT min(endpoint_id) FROM runfeed.webhook_lanes WHERE owed AND endpoint_id > c.id)
    FROM creditors c WHERE c.id IS NOT NULL
  ), chosen AS MATERIALIZED (
    SELECT e.id, due.run_id
    FROM creditors c,
    LATERAL (
      SELECT id, probing, concurrency FROM runfeed.webhook_endpoints
      WHERE id = c.id AND status = 'active' AND coalesce(blocked_until <= now(), true) LIMIT 1
    ) e,
    LATERAL (
      SELECT count(*) AS lanes FROM runfeed.webhook_lanes l
      WHERE l.endpoint_id = e.id AND l.lease IS NOT NULL AND l.due_at > now()
    ) busy,
    LATERAL (
      SELECT * FROM (
        SELECT l.run_id, l.due_at FROM runfeed.webhook_lanes l
        WHERE NOT e.probing AND l.endpoint_id = e.id AND l.owed AND l.due_at <= now()
        ORDER BY l.due_at LIMIT greatest(e.concurrency - busy.lanes, 0)
        FOR UPDATE SKIP LOCKED
      ) healthy
      UNION ALL
      -- A probe is a retry if one is due, so that a backlog does not spend an attempt on every run.
      SELECT * FROM (
        SELECT l.run_id, l.due_at FROM runfeed.webhook_lanes l
        WHERE e.probing AND busy.lanes = 0 AND l.endpoint_id = e.id AND l.owed AND l.due_at <= now()
        ORDER BY l.attempts = 0, l.due_at LIMIT 1
        FOR UPDATE SKIP LOCKED
      ) probe
    ) due
    ORDER BY busy.lanes + row_number() OVER (PARTITION BY e.id ORDER BY due.due_at), due.due_at
    LIMIT room
  )
  UPDATE runfeed.webhook_lanes l SET lease = gen_random_uuid(), due_at = clock_timestamp() + duration
  FROM chosen WHERE l.endpoint_id = chosen.id AND l.run_id = chosen.run_id
  RETURNING l.*;
END
$$;
