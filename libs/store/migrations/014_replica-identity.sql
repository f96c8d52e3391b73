-- Up Migration

-- Postgres refuses to delete from a published table that has neither a primary key nor a replica identity.
ALTER TABLE runfeed.stats_queue REPLICA IDENTITY FULL;
ALTER TABLE runfeed.stats_backfill REPLICA IDENTITY FULL;
