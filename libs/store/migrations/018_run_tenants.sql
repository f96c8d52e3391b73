-- Up Migration

-- Every run_id column holds a run's key: its id in the default tenant, else its tenant, U+001F and its id.
CREATE FUNCTION runfeed.run_key(tenant text, id text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
  RETURN CASE WHEN tenant = 'default' THEN id ELSE tenant || chr(31) || id END;
CREATE FUNCTION runfeed.id_of(run_key text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
  RETURN substr(run_key, strpos(run_key, chr(31)) + 1);
CREATE FUNCTION runfeed.tenant_of(run_key text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
  RETURN CASE WHEN strpos(run_key, chr(31)) = 0 THEN 'default' ELSE split_part(run_key, chr(31), 1) END;

-- A constant default rewrites no row, and serves the apps that do not know the column.
ALTER TABLE runfeed.runs ADD COLUMN tenant text COLLATE "C" NOT NULL DEFAULT 'default';
ALTER TABLE runfeed.run_labels ADD COLUMN tenant text COLLATE "C" NOT NULL DEFAULT 'default';
COMMENT ON COLUMN runfeed.runs.run_id IS 'The key of the run: see run_key, id_of and tenant_of.';

CREATE INDEX runs_by_tenant ON runfeed.runs (tenant, created_at, run_id);

-- The tenant does not come first in these, so that they also serve queries that name none.
DROP INDEX runfeed.runs_by_status, runfeed.runs_waiting, runfeed.runs_by_chat, runfeed.runs_by_chat_id,
  runfeed.run_labels_in_order;
CREATE INDEX runs_by_status ON runfeed.runs (status, tenant, created_at, run_id);
CREATE INDEX runs_waiting ON runfeed.runs (waiting, tenant, created_at, run_id) WHERE waiting IS NOT NULL;
CREATE INDEX runs_by_chat ON runfeed.runs ((labels ->> 'chat'), tenant, created_at, run_id)
  WHERE labels ->> 'chat' IS NOT NULL;
CREATE INDEX runs_by_chat_id ON runfeed.runs ((labels ->> 'chat_id'), tenant, created_at, run_id)
  WHERE labels ->> 'chat_id' IS NOT NULL;
CREATE INDEX run_labels_in_order ON runfeed.run_labels (name, value, tenant, listing);

-- Without statistics the planner takes the default tenant for a small one. Empty tables plan better with none.
DO $$ BEGIN
  IF EXISTS (SELECT FROM runfeed.runs) THEN ANALYZE runfeed.runs (tenant), runfeed.run_labels (tenant); END IF;
END $$;
