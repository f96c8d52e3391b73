-- Up Migration

CREATE TABLE runfeed.forgotten_runs (run_id text COLLATE "C" PRIMARY KEY);
COMMENT ON TABLE runfeed.forgotten_runs IS 'Runs whose tombstones have left Postgres, and have yet to leave the log.';
