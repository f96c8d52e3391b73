-- Up Migration

ALTER TABLE runfeed.runs ADD COLUMN first_logged_at timestamptz;
COMMENT ON COLUMN runfeed.runs.first_logged_at IS
  'When the broker stored the run''s first record, by the broker''s clock. The run''s duration counts from here. NULL for a run that was stored in format version 1.';
