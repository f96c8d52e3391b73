-- Up Migration

CREATE TABLE runfeed.leases (key bigint PRIMARY KEY, holder uuid NOT NULL, expires_at timestamptz NOT NULL);
COMMENT ON TABLE runfeed.leases IS 'Work on the log that one persister at a time may do.';
