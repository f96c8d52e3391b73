-- Up Migration

CREATE TABLE runfeed.tool_approvals (
  run_id text COLLATE "C" NOT NULL REFERENCES runfeed.runs ON DELETE CASCADE,
  sequence bigint NOT NULL,
  approved boolean,
  claim_id text NOT NULL,
  held_until timestamptz NOT NULL,
  PRIMARY KEY (run_id, sequence)
);
COMMENT ON TABLE runfeed.tool_approvals IS 'The answer that counts for an AI SDK tool approval, by the event that asked.';
COMMENT ON COLUMN runfeed.tool_approvals.approved IS 'NULL if the answer was withdrawn, because the app did not get it.';
COMMENT ON COLUMN runfeed.tool_approvals.held_until IS 'Until then only this claim may send the answer. Infinity once the app has it.';
