-- Up Migration

CREATE TABLE runfeed.webhook_endpoints (
  id text COLLATE "C" PRIMARY KEY,
  url text NOT NULL,
  types text[],
  labels jsonb NOT NULL DEFAULT '{}',
  sealed_secret bytea NOT NULL,
  log_start jsonb NOT NULL,
  concurrency integer NOT NULL DEFAULT 32,
  created_at timestamptz NOT NULL DEFAULT now()
);
COMMENT ON COLUMN runfeed.webhook_endpoints.types IS 'NULL means every type but the deltas.';
COMMENT ON COLUMN runfeed.webhook_endpoints.log_start IS 'Where each log stream ended at creation. The endpoint gets what was stored later.';
COMMENT ON COLUMN runfeed.webhook_endpoints.concurrency IS 'The most lanes leased at once, over all dispatchers.';

CREATE TABLE runfeed.webhook_lanes (
  endpoint_id text COLLATE "C" NOT NULL REFERENCES runfeed.webhook_endpoints ON DELETE CASCADE,
  run_id text COLLATE "C" NOT NULL,
  cursor bigint NOT NULL,
  target bigint NOT NULL,
  attempts integer NOT NULL DEFAULT 0,
  last_error text,
  due_at timestamptz NOT NULL DEFAULT now(),
  lease uuid,
  PRIMARY KEY (endpoint_id, run_id)
);
COMMENT ON TABLE runfeed.webhook_lanes IS 'What one endpoint is owed of one run: its events after cursor, through target.';
COMMENT ON COLUMN runfeed.webhook_lanes.attempts IS 'Failed attempts at the event after cursor.';
COMMENT ON COLUMN runfeed.webhook_lanes.due_at IS 'When the lane may next be leased: the time of a retry, or the end of the lease.';
COMMENT ON COLUMN runfeed.webhook_lanes.lease IS 'The fencing token: progress is written only by its holder.';

CREATE INDEX webhook_lanes_due ON runfeed.webhook_lanes (endpoint_id, due_at) WHERE cursor < target;
CREATE INDEX webhook_lanes_leased ON runfeed.webhook_lanes (endpoint_id) WHERE lease IS NOT NULL;

CREATE TABLE runfeed.webhook_dead_letters (
  endpoint_id text COLLATE "C" NOT NULL REFERENCES runfeed.webhook_endpoints ON DELETE CASCADE,
  run_id text COLLATE "C" NOT NULL,
  sequence bigint NOT NULL,
  type text NOT NULL,
  attempts integer NOT NULL,
  last_error text NOT NULL,
  failed_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (endpoint_id, run_id, sequence)
);
COMMENT ON TABLE runfeed.webhook_dead_letters IS 'Events that used up their retries.';

-- Dispatchers take turns, so that an endpoint's cap holds across them. In a function the turn is one round trip,
-- and a dispatcher that stalls cannot keep it. The endpoints with the fewest lanes at work are served first.
CREATE FUNCTION runfeed.lease_webhook_lanes(room integer, duration interval) RETURNS SETOF runfeed.webhook_lanes
LANGUAGE plpgsql SET jit = off AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(x'72756e66'::integer, 2);
  RETURN QUERY
  WITH chosen AS MATERIALIZED (
    SELECT e.id, due.run_id
    FROM runfeed.webhook_endpoints e,
    LATERAL (
      SELECT count(*) AS lanes FROM runfeed.webhook_lanes l
      WHERE l.endpoint_id = e.id AND l.lease IS NOT NULL AND l.due_at > now()
    ) busy,
    LATERAL (
      SELECT l.run_id, l.due_at FROM runfeed.webhook_lanes l
      WHERE l.endpoint_id = e.id AND l.cursor < l.target AND l.due_at <= now()
      ORDER BY l.due_at LIMIT greatest(e.concurrency - busy.lanes, 0)
      FOR UPDATE SKIP LOCKED
    ) due
    ORDER BY busy.lanes + row_number() OVER (PARTITION BY e.id ORDER BY due.due_at), due.due_at
    LIMIT room
  )
  UPDATE runfeed.webhook_lanes l SET lease = gen_random_uuid(), due_at = clock_timestamp() + duration
  FROM chosen WHERE l.endpoint_id = chosen.id AND l.run_id = chosen.run_id
  RETURNING l.*;
END
$$;
