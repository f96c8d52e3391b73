-- Up Migration

ALTER TABLE runfeed.runs
  ADD COLUMN waiting text,
  ADD COLUMN waiting_until timestamptz,
  ADD COLUMN waited_ms double precision NOT NULL DEFAULT 0;
COMMENT ON COLUMN runfeed.runs.waiting IS 'What a running run waits for: input, retry or NULL.';
COMMENT ON COLUMN runfeed.runs.waiting_until IS 'Set while a run has no process: when a question expires, or the run fails.';
COMMENT ON COLUMN runfeed.runs.waited_ms IS 'Earlier time without a process, which does not count towards max_duration.';

CREATE INDEX runs_waiting ON runfeed.runs (waiting, created_at, run_id) WHERE waiting IS NOT NULL;
CREATE INDEX runs_due ON runfeed.runs (waiting_until) WHERE waiting_until IS NOT NULL AND status = 'running';

-- The reaper reads all of this index every second, so it leaves out the runs that have no process.
DROP INDEX runfeed.runs_with_limits;
CREATE INDEX runs_with_limits ON runfeed.runs (created_at)
  WHERE status = 'running' AND waiting_until IS NULL
    AND (options ?| '{idle_timeout,max_duration}' OR NOT options @> '{"session":true}');
