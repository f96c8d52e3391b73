-- Up Migration

CREATE TABLE runfeed.tenant_usage (
  tenant text PRIMARY KEY REFERENCES runfeed.tenants ON DELETE CASCADE,
  day date NOT NULL,
  bytes bigint NOT NULL,
  requests bigint NOT NULL
) WITH (fillfactor = 50);
COMMENT ON TABLE runfeed.tenant_usage IS 'What the instances have counted for each tenant that has limits.';
COMMENT ON COLUMN runfeed.tenant_usage.bytes IS 'Of the events that came over HTTP on that day, in UTC.';
COMMENT ON COLUMN runfeed.tenant_usage.requests IS 'A running total. Instances learn of each other''s requests from its growth.';
