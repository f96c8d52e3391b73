-- Up Migration

CREATE TABLE runfeed.runs (
  run_id text COLLATE "C" PRIMARY KEY,
  status text NOT NULL DEFAULT 'running',
  last_sequence bigint NOT NULL DEFAULT 0,
  labels jsonb NOT NULL DEFAULT '{}',
  options jsonb NOT NULL DEFAULT '{}',
  created_at timestamptz NOT NULL,
  updated_at timestamptz NOT NULL,
  ended_at timestamptz,
  deleted boolean NOT NULL DEFAULT false,
  log_stream smallint NOT NULL DEFAULT 0,
  log_position bigint NOT NULL DEFAULT 0,
  log_head text,
  in_log boolean NOT NULL DEFAULT true
) WITH (fillfactor = 80);
COMMENT ON TABLE runfeed.runs IS 'One row per run. Its events are stored without a gap up to last_sequence.';
COMMENT ON COLUMN runfeed.runs.log_head IS 'The header of the last log record stored here; it becomes the head of a trimmed run.';

-- No index covers a column that every batch changes, so those updates stay on their page.
CREATE INDEX runs_newest ON runfeed.runs (created_at, run_id);
CREATE INDEX runs_by_status ON runfeed.runs (status, created_at, run_id);
CREATE INDEX runs_by_label ON runfeed.runs USING gin (labels jsonb_path_ops);
CREATE INDEX runs_ended ON runfeed.runs (deleted, ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX runs_with_limits ON runfeed.runs (created_at)
  WHERE status = 'running' AND (options ?| '{idle_timeout,max_duration}' OR NOT options @> '{"session":true}');
CREATE INDEX runs_in_log ON runfeed.runs (log_stream) WHERE in_log;

CREATE TABLE runfeed.events (
  run_id text COLLATE "C" NOT NULL,
  sequence bigint NOT NULL,
  type text NOT NULL,
  id text NOT NULL,
  "timestamp" timestamptz NOT NULL,
  data jsonb,
  context jsonb,
  envelope text NOT NULL,
  PRIMARY KEY (run_id, sequence)
);
COMMENT ON TABLE runfeed.events IS 'Every event but the deltas.';
COMMENT ON COLUMN runfeed.events.data IS 'For queries. jsonb cannot hold NUL or a lone surrogate: here they are U+FFFD.';
COMMENT ON COLUMN runfeed.events.envelope IS 'The exact JSON that readers get.';

CREATE TABLE runfeed.deltas (
  run_id text COLLATE "C" NOT NULL,
  type text NOT NULL,
  message jsonb NOT NULL,
  first_sequence bigint NOT NULL,
  last_sequence bigint NOT NULL,
  text text NOT NULL,
  pieces bytea NOT NULL,
  unpacked_size integer NOT NULL,
  PRIMARY KEY (run_id, first_sequence)
  -- Postgres prunes a page only once it is this full, and must do so before the open row outgrows it.
) WITH (fillfactor = 75, toast_tuple_target = 8160);
COMMENT ON TABLE runfeed.deltas IS 'Deltas of one message, all within one span of 128 sequences. Query runfeed.messages instead.';
COMMENT ON COLUMN runfeed.deltas.pieces IS 'The exact events, packed.';

CREATE VIEW runfeed.messages AS
SELECT run_id, type, message ->> 'message_id' AS message_id, message AS context,
       min(first_sequence) AS first_sequence, max(last_sequence) AS last_sequence,
       string_agg(text, '' ORDER BY first_sequence) AS text
FROM runfeed.deltas
GROUP BY run_id, type, message;
COMMENT ON VIEW runfeed.messages IS 'The assembled text of each message and block, by delta type.';

CREATE TABLE runfeed.set_aside (
  log_stream smallint NOT NULL,
  log_position bigint NOT NULL,
  logged_at timestamptz NOT NULL,
  run_id text,
  reason text NOT NULL,
  payload bytea NOT NULL,
  PRIMARY KEY (log_stream, log_position, logged_at)
);
COMMENT ON TABLE runfeed.set_aside IS 'Log messages that could not be stored as events, kept whole.';

-- The persister's consumer is named after this, so a new database is offered the whole log.
CREATE TABLE runfeed.installation (id text PRIMARY KEY);
INSERT INTO runfeed.installation VALUES (left(gen_random_uuid()::text, 8));
