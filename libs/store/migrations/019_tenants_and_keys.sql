-- Up Migration

CREATE TABLE runfeed.tenants (
  id text PRIMARY KEY,
  name text,
  limits jsonb NOT NULL DEFAULT '{}',
  retention double precision,
  redact jsonb NOT NULL DEFAULT '[]',
  erasing boolean NOT NULL DEFAULT false,
  created_at timestamptz NOT NULL DEFAULT now(),
  revision bigint NOT NULL DEFAULT 0
);
COMMENT ON COLUMN runfeed.tenants.retention IS 'Seconds for which a run is kept after it ends.';
COMMENT ON COLUMN runfeed.tenants.erasing IS 'The tenant is deleted. Its row goes once its data has.';
CREATE INDEX tenants_by_revision ON runfeed.tenants (revision);

CREATE TABLE runfeed.api_keys (
  id text PRIMARY KEY,
  tenant text NOT NULL REFERENCES runfeed.tenants ON DELETE CASCADE,
  role text NOT NULL CHECK (role IN ('full', 'publish', 'read')),
  name text,
  hash text NOT NULL,
  token_salt text NOT NULL,
  token_public_key text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  expires_at timestamptz,
  last_used_at timestamptz,
  revoked_at timestamptz,
  revision bigint NOT NULL DEFAULT 0
);
COMMENT ON COLUMN runfeed.api_keys.hash IS 'SHA-256 of the key, which is not stored.';
COMMENT ON COLUMN runfeed.api_keys.token_public_key IS 'Verifies the key''s tokens. Signing one takes both the key and token_salt.';
CREATE INDEX api_keys_by_tenant ON runfeed.api_keys (tenant, id);
CREATE INDEX api_keys_by_revision ON runfeed.api_keys (revision);

CREATE TABLE runfeed.tenant_revision (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  revision bigint NOT NULL DEFAULT 0,
  last_removal bigint NOT NULL DEFAULT 0
);
COMMENT ON TABLE runfeed.tenant_revision IS 'Counts the changes of tenants and keys, which apps keep in memory.';
INSERT INTO runfeed.tenant_revision DEFAULT VALUES;

-- This takes the counter's lock before any row's and holds it to the commit, so revisions become visible in order.
CREATE FUNCTION runfeed.next_tenant_revision() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE runfeed.tenant_revision
  SET revision = revision + 1, last_removal = CASE TG_OP WHEN 'DELETE' THEN revision + 1 ELSE last_removal END
  WHERE only_row;
  RETURN NULL;
END
$$;

CREATE FUNCTION runfeed.set_tenant_revision() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.revision := (SELECT revision FROM runfeed.tenant_revision);
  RETURN NEW;
END
$$;

CREATE TRIGGER next_revision BEFORE INSERT OR DELETE OR UPDATE ON runfeed.tenants
FOR EACH STATEMENT EXECUTE FUNCTION runfeed.next_tenant_revision();
CREATE TRIGGER set_revision BEFORE INSERT OR UPDATE ON runfeed.tenants
FOR EACH ROW EXECUTE FUNCTION runfeed.set_tenant_revision();

-- A key's last use is no change that the apps need.
CREATE TRIGGER next_revision BEFORE INSERT OR DELETE OR UPDATE OF role, name, expires_at, revoked_at ON runfeed.api_keys
FOR EACH STATEMENT EXECUTE FUNCTION runfeed.next_tenant_revision();
CREATE TRIGGER set_revision BEFORE INSERT OR UPDATE OF role, name, expires_at, revoked_at ON runfeed.api_keys
FOR EACH ROW EXECUTE FUNCTION runfeed.set_tenant_revision();
