-- Up Migration

-- The words are an array because a tsvector holds at most 1 MB, and its parser depends on the database's locale.
CREATE TABLE runfeed.run_search (
  run_id text COLLATE "C" PRIMARY KEY,
  created_at timestamptz NOT NULL,
  read_through bigint NOT NULL,
  terms text[] COLLATE "C" NOT NULL,
  offsets integer[] NOT NULL,
  unspaced text COLLATE "C" NOT NULL,
  text text COLLATE "C" NOT NULL
);
COMMENT ON TABLE runfeed.run_search IS 'What was said in each run, and its errors, for GET /v1/runs?q=. The persister fills it in the background.';
COMMENT ON COLUMN runfeed.run_search.terms IS 'The folded words, and then terms for the tenant and the labels.';
COMMENT ON COLUMN runfeed.run_search.offsets IS 'Where in the text each word first occurs.';
COMMENT ON COLUMN runfeed.run_search.unspaced IS 'The folded passages in scripts that have no spaces.';
CREATE INDEX run_search_by_term ON runfeed.run_search USING gin (terms);

CREATE TABLE runfeed.search_queue (
  run_id text COLLATE "C" PRIMARY KEY,
  due_at timestamptz NOT NULL DEFAULT now(),
  read_through bigint,
  state text NOT NULL DEFAULT 'ended' CHECK (state IN ('ended', 'growing', 'silent'))
);
COMMENT ON TABLE runfeed.search_queue IS 'Runs whose words may be out of date, and all that are running.';
COMMENT ON COLUMN runfeed.search_queue.read_through IS 'If set, the run needs reading only if it has grown past this sequence.';
CREATE INDEX search_queue_due ON runfeed.search_queue (due_at);
CREATE INDEX search_queue_ended ON runfeed.search_queue (due_at) WHERE state = 'ended';

CREATE TABLE runfeed.search_pause (id boolean PRIMARY KEY DEFAULT true, ends_at timestamptz NOT NULL);
COMMENT ON TABLE runfeed.search_pause IS 'One row. No running run is indexed before this time.';
INSERT INTO runfeed.search_pause (ends_at) VALUES (now());

-- Search follows run_stats through triggers, so it also gets the runs that an earlier release takes from stats_queue
-- or deletes. Every writer of run_stats holds the lock of the statistics, which therefore covers these tables too.
CREATE FUNCTION runfeed.queue_search() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO runfeed.search_queue AS queued (run_id, state)
  SELECT run_id, CASE status WHEN 'running' THEN 'growing' ELSE 'ended' END FROM inserted
  WHERE (SELECT true FROM runfeed.runs WHERE run_id = inserted.run_id)
  ON CONFLICT (run_id) DO UPDATE SET read_through = NULL, state = excluded.state,
    due_at = CASE WHEN queued.state = excluded.state THEN queued.due_at ELSE least(queued.due_at, now()) END;
  RETURN NULL;
END
$$;
CREATE TRIGGER queue_search AFTER INSERT ON runfeed.run_stats REFERENCING NEW TABLE AS inserted
  FOR EACH STATEMENT EXECUTE FUNCTION runfeed.queue_search();

CREATE FUNCTION runfeed.erase_search() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  gone text[] := ARRAY(SELECT run_id FROM removed WHERE coalesce(
    (SELECT (deleted OR usage_kept) IS TRUE FROM runfeed.runs WHERE run_id = removed.run_id), true));
BEGIN
  IF gone <> '{}' THEN
    DELETE FROM runfeed.run_search WHERE run_id = ANY(gone);
    DELETE FROM runfeed.search_queue WHERE run_id = ANY(gone);
  END IF;
  RETURN NULL;
END
$$;
CREATE TRIGGER erase_search AFTER DELETE ON runfeed.run_stats REFERENCING OLD TABLE AS removed
  FOR EACH STATEMENT EXECUTE FUNCTION runfeed.erase_search();

-- The runs that are already stored are worked through in the background.
DELETE FROM runfeed.stats_backfill;
INSERT INTO runfeed.stats_backfill SELECT 'infinity', '' WHERE EXISTS (SELECT FROM runfeed.runs);
