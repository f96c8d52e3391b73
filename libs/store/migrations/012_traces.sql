-- Up Migration

ALTER TABLE runfeed.webhook_endpoints ADD COLUMN include_content boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN runfeed.webhook_endpoints.include_content IS 'With the format otlp: whether spans hold prompts, answers, and the inputs and outputs of tools.';
