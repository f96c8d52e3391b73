-- Up Migration

CREATE TABLE runfeed.pairing (
  database_id text PRIMARY KEY,
  log_id text,
  log_address text,
  api_keys text[] NOT NULL DEFAULT '{}',
  asked bigint NOT NULL DEFAULT 0,
  answered bigint NOT NULL DEFAULT 0
);
COMMENT ON TABLE runfeed.pairing IS 'One row: the id of this database, and the log that feeds it.';
COMMENT ON COLUMN runfeed.pairing.log_address IS 'A fingerprint of the NATS servers and user that the log was last reached with.';
COMMENT ON COLUMN runfeed.pairing.api_keys IS 'Fingerprints of the API keys that the deployment last started with.';
COMMENT ON COLUMN runfeed.pairing.asked IS 'Raised by a process that comes with another log. One that still reaches log_id copies it to answered.';

-- The installation id, so that a backup from before this migration is still the same database.
INSERT INTO runfeed.pairing (database_id) SELECT id FROM runfeed.installation;
