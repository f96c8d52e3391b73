-- Up Migration

CREATE TABLE runfeed.webhook_routing (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  version uuid NOT NULL DEFAULT gen_random_uuid()
);
COMMENT ON TABLE runfeed.webhook_routing IS 'Its version changes with the filters of the endpoints that name no run, which dispatchers keep in memory.';
INSERT INTO runfeed.webhook_routing DEFAULT VALUES;

CREATE FUNCTION runfeed.change_webhook_routing() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF (TG_OP <> 'INSERT' AND OLD.run_id IS NULL) OR (TG_OP <> 'DELETE' AND NEW.run_id IS NULL) THEN
    UPDATE runfeed.webhook_routing SET version = DEFAULT WHERE only_row;
  END IF;
  RETURN NULL;
END
$$;

-- A trigger also sees what earlier releases write. It is deferred so that its lock is the last, and cannot deadlock.
CREATE CONSTRAINT TRIGGER webhook_routing_changed
AFTER INSERT OR DELETE OR UPDATE OF types, preset, format, run_id, labels, log_start ON runfeed.webhook_endpoints
INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION runfeed.change_webhook_routing();
