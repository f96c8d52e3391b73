-- Up Migration

CREATE INDEX run_stats_by_tool ON runfeed.run_stats USING gin (jsonb_path_query_array(tools, '$[*].name') jsonb_path_ops);
CREATE INDEX run_stats_by_model ON runfeed.run_stats USING gin (jsonb_path_query_array(models, '$[*].model') jsonb_path_ops);

ALTER TABLE runfeed.runs ADD COLUMN error_code text COLLATE "C";
COMMENT ON COLUMN runfeed.runs.error_code IS 'The first 256 characters of the code in a failed run''s error.';

CREATE FUNCTION runfeed.error_code_at(run_key text, ending bigint) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT left(data #>> '{error,code}', 256) FROM runfeed.events WHERE run_id = run_key AND sequence = ending
$$;

-- Only the rows of runs that failed with a code are written.
UPDATE runfeed.runs SET error_code = runfeed.error_code_at(run_id, last_sequence)
WHERE status = 'failed' AND NOT deleted AND runfeed.error_code_at(run_id, last_sequence) IS NOT NULL;
CREATE INDEX runs_by_error_code ON runfeed.runs (error_code, tenant, created_at, run_id) WHERE error_code IS NOT NULL;

-- A trigger fills it, so it also covers what an earlier release writes. A run's events are stored before its row changes.
CREATE FUNCTION runfeed.fill_error_code() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.error_code := CASE WHEN NEW.status = 'failed' AND NOT NEW.deleted THEN runfeed.error_code_at(NEW.run_id, NEW.last_sequence) END;
  RETURN NEW;
END
$$;
CREATE TRIGGER fill_error_code BEFORE UPDATE OF status, deleted ON runfeed.runs FOR EACH ROW
  WHEN ('failed' IN (OLD.status, NEW.status)) EXECUTE FUNCTION runfeed.fill_error_code();

-- The planner must know a common name from a rare one. Empty tables plan better with no statistics.
DO $$ BEGIN
  IF EXISTS (SELECT FROM runfeed.runs) THEN ANALYZE runfeed.runs (error_code), runfeed.run_stats; END IF;
END $$;
