-- Up Migration

CREATE TABLE runfeed.run_stats (
  run_id text COLLATE "C" PRIMARY KEY,
  created_at timestamptz NOT NULL,
  status text NOT NULL,
  labels jsonb NOT NULL,
  duration_ms bigint,
  time_to_first_token_ms bigint,
  input_tokens bigint NOT NULL,
  output_tokens bigint NOT NULL,
  cached_input_tokens bigint NOT NULL,
  reasoning_tokens bigint NOT NULL,
  models jsonb NOT NULL,
  tools jsonb NOT NULL
);
COMMENT ON TABLE runfeed.run_stats IS 'The metrics of each run that is not deleted. The persister computes them in the background.';
CREATE INDEX run_stats_by_time ON runfeed.run_stats (created_at);
CREATE INDEX run_stats_by_label ON runfeed.run_stats USING gin (labels jsonb_path_ops);

CREATE VIEW runfeed.run_model_stats AS
SELECT run_id, created_at, labels, used.*
FROM runfeed.run_stats, jsonb_to_recordset(models)
  AS used (model text, input_tokens bigint, output_tokens bigint, cached_input_tokens bigint, reasoning_tokens bigint);
COMMENT ON VIEW runfeed.run_model_stats IS 'The tokens of each run by model. The model is NULL where the run does not name it.';

CREATE VIEW runfeed.run_tool_stats AS
SELECT run_id, created_at, labels, used.*
FROM runfeed.run_stats, jsonb_to_recordset(tools) AS used (name text, calls integer, failures integer);
COMMENT ON VIEW runfeed.run_tool_stats IS 'The calls and failures of each run by tool.';

CREATE TABLE runfeed.stats_groups (
  key text COLLATE "C" PRIMARY KEY,
  runs bigint NOT NULL,
  state text NOT NULL DEFAULT 'small' CHECK (state IN ('small', 'due', 'large'))
) WITH (fillfactor = 80);
COMMENT ON TABLE runfeed.stats_groups IS 'How many runs each label, day, hour and minute has. A large group has rollups, and a due one is about to get them.';
CREATE INDEX stats_groups_not_small ON runfeed.stats_groups (state) WHERE state <> 'small';

CREATE TABLE runfeed.stats_rollups (
  scope text COLLATE "C" NOT NULL,
  span_ms integer NOT NULL,
  start_ms bigint NOT NULL,
  combination text COLLATE "C" NOT NULL,
  labels jsonb NOT NULL,
  counters text NOT NULL,
  PRIMARY KEY (scope, span_ms, start_ms, combination)
) WITH (fillfactor = 70, toast_tuple_target = 8160);
COMMENT ON TABLE runfeed.stats_rollups IS 'Sums of run_stats over a day, hour, minute or second, for all runs or for those with certain labels.';
-- The rows are rewritten often, and compressing them would take most of that time.
ALTER TABLE runfeed.stats_rollups ALTER counters SET STORAGE EXTERNAL;

-- The runs that are already stored are worked through in the background, so this migration reads none of them.
CREATE TABLE runfeed.stats_backfill (created_at timestamptz NOT NULL, run_id text COLLATE "C" NOT NULL);
COMMENT ON TABLE runfeed.stats_backfill IS 'Runs before this one may lack their metrics. Empty once all have them.';
INSERT INTO runfeed.stats_backfill SELECT 'infinity', '' WHERE EXISTS (SELECT FROM runfeed.runs);

-- It has no unique key, so that adding to it never waits for a lock.
CREATE TABLE runfeed.stats_queue (
  run_id text COLLATE "C" NOT NULL,
  due_at timestamptz NOT NULL DEFAULT now(),
  read_through bigint
);
COMMENT ON TABLE runfeed.stats_queue IS 'Runs whose metrics may be out of date.';
COMMENT ON COLUMN runfeed.stats_queue.read_through IS 'If set, the run needs reading only if it has grown past this sequence.';
CREATE INDEX stats_queue_due ON runfeed.stats_queue (due_at);
CREATE INDEX stats_queue_by_run ON runfeed.stats_queue (run_id);

-- Triggers fill the queue, so it also gets what an earlier release writes. A batch of deltas fires none of them.
CREATE FUNCTION runfeed.queue_run_stats() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO runfeed.stats_queue (run_id) VALUES (coalesce(NEW.run_id, OLD.run_id));
  RETURN NULL;
END
$$;
CREATE TRIGGER queue_stats AFTER INSERT ON runfeed.runs FOR EACH ROW EXECUTE FUNCTION runfeed.queue_run_stats();
CREATE TRIGGER queue_removed_stats AFTER DELETE ON runfeed.runs FOR EACH ROW
  WHEN (NOT OLD.deleted) EXECUTE FUNCTION runfeed.queue_run_stats();
CREATE TRIGGER queue_changed_stats AFTER UPDATE ON runfeed.runs FOR EACH ROW
  WHEN ((OLD.status, OLD.deleted, OLD.created_at, OLD.labels) IS DISTINCT FROM (NEW.status, NEW.deleted, NEW.created_at, NEW.labels))
  EXECUTE FUNCTION runfeed.queue_run_stats();

-- A run is read from its start each time, so the longer it is, the longer its changes gather.
CREATE FUNCTION runfeed.queue_event_stats() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO runfeed.stats_queue
  SELECT run_id, now() + least(max(sequence), 30000) * interval '10 ms' FROM inserted GROUP BY run_id;
  RETURN NULL;
END
$$;
CREATE TRIGGER queue_stats AFTER INSERT ON runfeed.events REFERENCING NEW TABLE AS inserted
  FOR EACH STATEMENT EXECUTE FUNCTION runfeed.queue_event_stats();
