-- Up Migration

-- A token for labels covers either all or none of the runs that have the same labels. So those runs of a chat are
-- summed up together, as a part, and a reader's chat is made of the parts that it covers. Most chats have one part.
CREATE TABLE runfeed.chat_activity (
  tenant text COLLATE "C" NOT NULL,
  chat_id text COLLATE "C" NOT NULL,
  label text COLLATE "C" NOT NULL,
  labels_hash bytea NOT NULL,
  labels jsonb NOT NULL,
  updated_at timestamptz(3) NOT NULL,
  latest_run text COLLATE "C" NOT NULL,
  has_other_runs boolean NOT NULL,
  title text,
  titled_at timestamptz,
  titled_for jsonb,
  archived_for jsonb,
  changed_by xid8 NOT NULL DEFAULT pg_current_xact_id(),
  PRIMARY KEY (chat_id, tenant, label, labels_hash)
);
COMMENT ON TABLE runfeed.chat_activity IS 'What GET /v1/chats reads: the runs of a chat that have the same labels, summed up.';
COMMENT ON COLUMN runfeed.chat_activity.label IS 'Empty, and in a copy of the row the chat_label of each name:value but those that name the chat.';
COMMENT ON COLUMN runfeed.chat_activity.title IS 'Only one that was set. The first message is read from the events.';
COMMENT ON COLUMN runfeed.chat_activity.titled_for IS 'A new part takes the title too if it has these labels.';
COMMENT ON COLUMN runfeed.chat_activity.archived_for IS 'NULL unless archived. A new part is archived too if it has these labels.';
-- A function keeps a plan that it made while the table was small. So only a query that asks for times may use these.
CREATE INDEX chat_activity_latest ON runfeed.chat_activity (tenant, label, updated_at, chat_id) WHERE updated_at > '-infinity';
CREATE INDEX chat_activity_archived ON runfeed.chat_activity (tenant, label, updated_at, chat_id)
  WHERE updated_at > '-infinity' AND archived_for IS NOT NULL;

CREATE TABLE runfeed.chat_running (
  tenant text COLLATE "C",
  chat_id text COLLATE "C",
  labels_hash bytea,
  run_id text COLLATE "C",
  PRIMARY KEY (chat_id, tenant, labels_hash, run_id)
);
COMMENT ON TABLE runfeed.chat_running IS 'The running runs of each part in chat_activity.';

CREATE TABLE runfeed.chat_backfill (created_at timestamptz, run_id text COLLATE "C", PRIMARY KEY (created_at, run_id));
COMMENT ON TABLE runfeed.chat_backfill IS 'Runs before this one may be missing from chat_activity. Empty once none is.';
INSERT INTO runfeed.chat_backfill SELECT 'infinity', '' WHERE EXISTS (SELECT FROM runfeed.runs);

CREATE FUNCTION runfeed.labels_hash(labels jsonb) RETURNS bytea LANGUAGE sql STABLE PARALLEL SAFE
  RETURN sha256(convert_to(labels::text, 'UTF8'));

-- The start of a name:value, which fits in an index beside the chat's id. Two labels may have the same.
CREATE FUNCTION runfeed.chat_label(pair text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN left(pair, 300);

-- The chats that a run is listed in. A session is a chat by itself unless a label names one.
CREATE FUNCTION runfeed.chats_of(run_key text, labels jsonb, options jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
  RETURN array_remove(array_remove(ARRAY[labels ->> 'chat', nullif(labels ->> 'chat_id', labels ->> 'chat'),
    CASE WHEN options @> '{"session":true}' AND NOT labels ?| '{chat,chat_id}' THEN runfeed.id_of(run_key) END], NULL), '');

-- Writers of chat_activity take turns until they commit. It is the lock under which labels are numbered, which a
-- persister that begins or ends a labelled run holds anyway. Nothing else may be waited for after it.
CREATE FUNCTION runfeed.lock_chats() RETURNS void LANGUAGE sql
  RETURN pg_advisory_xact_lock(x'72756e66'::integer, 3);

-- Brings the parts of these runs up to date. Doing it again changes nothing.
CREATE FUNCTION runfeed.add_to_chats(keys text[]) RETURNS void
LANGUAGE plpgsql SET jit = off SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  PERFORM runfeed.lock_chats();
  WITH given AS (
    SELECT tenant, chat_id COLLATE "C" AS chat_id, labels, runfeed.labels_hash(labels) AS hash, run_id, status,
           updated_at::timestamptz(3)
    FROM unnest(keys) AS key, LATERAL (SELECT * FROM runfeed.runs WHERE run_id = key OFFSET 0) run,
      unnest(runfeed.chats_of(run_id, labels, options)) AS chat_id
    WHERE NOT deleted
  ), began AS (
    INSERT INTO runfeed.chat_running SELECT tenant, chat_id, hash, run_id FROM given WHERE status = 'running'
    ON CONFLICT DO NOTHING
  ), ended AS (
    DELETE FROM runfeed.chat_running WHERE ctid = ANY(ARRAY(
      SELECT (SELECT ctid FROM runfeed.chat_running its
              WHERE (its.chat_id, its.tenant, its.labels_hash, its.run_id) = (given.chat_id, given.tenant, hash, given.run_id))
      FROM given WHERE status <> 'running'))
  )
  INSERT INTO runfeed.chat_activity AS known
    (tenant, chat_id, label, labels_hash, labels, updated_at, latest_run, has_other_runs, archived_for, title, titled_at, titled_for)
  SELECT tenant, chat_id, label, hash, labels, updated_at, latest_run, has_other_runs, archived_for, title, titled_at, titled_for
  FROM (
    SELECT * FROM (
      SELECT tenant, chat_id, labels, hash, max(updated_at) AS updated_at, count(*) > 1 AS has_other_runs,
             (array_agg(run_id ORDER BY updated_at DESC, run_id DESC))[1] AS latest_run
      FROM given GROUP BY 1, 2, 3, 4
    ) part, LATERAL (
      WITH other AS MATERIALIZED (
        SELECT archived_for, title, titled_at, titled_for FROM runfeed.chat_activity
        WHERE tenant = part.tenant AND chat_id = part.chat_id AND label = '' AND NOT EXISTS (
          SELECT FROM runfeed.chat_activity same
          WHERE (same.tenant, same.chat_id, same.label, same.labels_hash) = (part.tenant, part.chat_id, '', part.hash))
      )
      SELECT * FROM (SELECT (SELECT archived_for FROM other WHERE archived_for <@ part.labels LIMIT 1)) archived LEFT JOIN (
        SELECT title, titled_at, titled_for FROM other WHERE titled_for <@ part.labels ORDER BY titled_at DESC LIMIT 1
      ) titled ON true
    ) inherited OFFSET 0
  ) part, LATERAL (
    SELECT '' AS label UNION SELECT runfeed.chat_label(key || ':' || value) FROM jsonb_each_text(labels - 'chat' - 'chat_id')
  ) copies
  ON CONFLICT (tenant, chat_id, label, labels_hash) DO UPDATE SET
    updated_at = greatest(known.updated_at, excluded.updated_at),
    latest_run = CASE WHEN (excluded.updated_at, excluded.latest_run) > (known.updated_at, known.latest_run)
                      THEN excluded.latest_run ELSE known.latest_run END,
    has_other_runs = known.has_other_runs OR excluded.has_other_runs OR known.latest_run <> excluded.latest_run,
    changed_by = excluded.changed_by
  -- Each version of a row slows the transaction's next look at it.
  WHERE known.changed_by <> excluded.changed_by OR (excluded.updated_at, excluded.latest_run) > (known.updated_at, known.latest_run)
    OR NOT known.has_other_runs AND (excluded.has_other_runs OR known.latest_run <> excluded.latest_run);
END
$$;

-- Takes a run out of a part, which goes with its last run. The chat's runs are read only if this was the latest.
CREATE FUNCTION runfeed.remove_from_chat(run runfeed.runs, chat text) RETURNS void
LANGUAGE plpgsql SET jit = off SET enable_seqscan = off SET plan_cache_mode = force_custom_plan AS $$
DECLARE
  hash bytea := runfeed.labels_hash(run.labels);
  part runfeed.chat_activity;
BEGIN
  DELETE FROM runfeed.chat_running WHERE (chat_id, tenant, labels_hash, run_id) = (chat, run.tenant, hash, run.run_id);
  SELECT * INTO part FROM runfeed.chat_activity WHERE (tenant, chat_id, label, labels_hash) = (run.tenant, chat, '', hash);
  IF NOT FOUND THEN RETURN; END IF;
  IF part.latest_run = run.run_id THEN
    SELECT run_id, updated_at INTO part.latest_run, part.updated_at FROM (
      SELECT run_id, updated_at, labels FROM runfeed.runs WHERE labels ->> 'chat' = chat AND tenant = run.tenant
      UNION ALL
      SELECT run_id, updated_at, labels FROM runfeed.runs WHERE labels ->> 'chat_id' = chat AND tenant = run.tenant
    ) others WHERE part.has_other_runs AND labels = run.labels ORDER BY updated_at DESC LIMIT 1;
  ELSIF part.changed_by = pg_current_xact_id() THEN
    RETURN;
  END IF;
  IF part.latest_run IS NULL THEN
    DELETE FROM runfeed.chat_activity WHERE tenant = run.tenant AND chat_id = chat AND labels_hash = hash;
  ELSE
    UPDATE runfeed.chat_activity SET latest_run = part.latest_run, updated_at = part.updated_at, changed_by = DEFAULT
    WHERE tenant = run.tenant AND chat_id = chat AND labels_hash = hash;
  END IF;
END
$$;

CREATE FUNCTION runfeed.note_chat_run() RETURNS trigger LANGUAGE plpgsql SET jit = off SET enable_seqscan = off AS $$
DECLARE
  chat text;
  stays text[] := CASE WHEN NOT NEW.deleted THEN runfeed.chats_of(NEW.run_id, NEW.labels, NEW.options) ELSE '{}' END;
BEGIN
  PERFORM runfeed.lock_chats();
  IF stays <> '{}' THEN PERFORM runfeed.add_to_chats(ARRAY[NEW.run_id]); END IF;
  FOREACH chat IN ARRAY runfeed.chats_of(OLD.run_id, OLD.labels, OLD.options) LOOP
    CONTINUE WHEN chat = ANY(stays) AND NEW.labels = OLD.labels;
    PERFORM runfeed.remove_from_chat(OLD, chat);
  END LOOP;
  RETURN NULL;
END
$$;

CREATE FUNCTION runfeed.note_chat_event() RETURNS trigger LANGUAGE plpgsql SET jit = off SET enable_seqscan = off AS $$
BEGIN
  PERFORM runfeed.add_to_chats(ARRAY[run_id]) FROM runfeed.runs
  WHERE run_id = NEW.run_id AND runfeed.chats_of(run_id, labels, options) <> '{}';
  RETURN NULL;
END
$$;

-- Triggers also get what an earlier release writes. They fire at the commit, so the lock comes last. Deltas fire none.
CREATE CONSTRAINT TRIGGER note_chat_run AFTER INSERT ON runfeed.runs INITIALLY DEFERRED FOR EACH ROW
  WHEN (runfeed.chats_of(NEW.run_id, NEW.labels, NEW.options) <> '{}') EXECUTE FUNCTION runfeed.note_chat_run();
CREATE CONSTRAINT TRIGGER note_chat_change AFTER UPDATE ON runfeed.runs INITIALLY DEFERRED FOR EACH ROW
  WHEN ((OLD.status, OLD.deleted, OLD.labels, OLD.options) IS DISTINCT FROM (NEW.status, NEW.deleted, NEW.labels, NEW.options)
    AND runfeed.chats_of(OLD.run_id, OLD.labels, OLD.options) || runfeed.chats_of(NEW.run_id, NEW.labels, NEW.options) <> '{}')
  EXECUTE FUNCTION runfeed.note_chat_run();
CREATE CONSTRAINT TRIGGER note_chat_removal AFTER DELETE ON runfeed.runs INITIALLY DEFERRED FOR EACH ROW
  WHEN (runfeed.chats_of(OLD.run_id, OLD.labels, OLD.options) <> '{}') EXECUTE FUNCTION runfeed.note_chat_run();
CREATE CONSTRAINT TRIGGER note_chat_event AFTER INSERT ON runfeed.events INITIALLY DEFERRED FOR EACH ROW
  WHEN (NEW.type IN ('message.received', 'turn.started', 'turn.completed')) EXECUTE FUNCTION runfeed.note_chat_event();
