-- Up Migration

CREATE TABLE runfeed.run_labels (
  listing bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  run_id text COLLATE "C" NOT NULL REFERENCES runfeed.runs ON DELETE CASCADE,
  name text COLLATE "C" NOT NULL,
  value text COLLATE "C" NOT NULL,
  UNIQUE (run_id, name, value)
);
COMMENT ON TABLE runfeed.run_labels IS 'Each label that a run was given, numbered in commit order: a cursor for streams by label.';
CREATE INDEX run_labels_in_order ON runfeed.run_labels (name, value, listing);
