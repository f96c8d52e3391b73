-- Up Migration

ALTER TABLE runfeed.run_stats ADD special_calls jsonb;
COMMENT ON COLUMN runfeed.run_stats.special_calls IS 'The tokens of calls that have another price than their model''s usual one, for their size or their time. NULL if there are none.';
CREATE INDEX run_stats_with_special_calls ON runfeed.run_stats (tenant, created_at) WHERE special_calls IS NOT NULL;

-- The stored runs are read again in the background.
DELETE FROM runfeed.stats_backfill;
INSERT INTO runfeed.stats_backfill SELECT 'infinity', '' WHERE EXISTS (SELECT FROM runfeed.runs);
