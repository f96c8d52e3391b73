-- Up Migration

ALTER TABLE runfeed.run_stats ADD cache_write_tokens bigint NOT NULL DEFAULT 0;

-- Earlier releases insert whole rows, with NULL in the columns that they do not know.
CREATE FUNCTION runfeed.fill_cache_write_tokens() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.cache_write_tokens := 0;
  RETURN NEW;
END
$$;
CREATE TRIGGER fill_cache_write_tokens BEFORE INSERT ON runfeed.run_stats FOR EACH ROW
  WHEN (NEW.cache_write_tokens IS NULL) EXECUTE FUNCTION runfeed.fill_cache_write_tokens();

-- The column comes last, so that views built on this one keep working.
CREATE OR REPLACE VIEW runfeed.run_model_stats AS
SELECT run_id, created_at, labels, used.model, used.input_tokens, used.output_tokens, used.cached_input_tokens,
  used.reasoning_tokens, tenant, coalesce(used.cache_write_tokens, 0) AS cache_write_tokens
FROM runfeed.run_stats, jsonb_to_recordset(models) AS used (
  model text, input_tokens bigint, output_tokens bigint, cached_input_tokens bigint, reasoning_tokens bigint,
  cache_write_tokens bigint);
