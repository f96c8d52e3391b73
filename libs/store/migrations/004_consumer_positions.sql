-- Up Migration

CREATE TABLE runfeed.consumer_positions (
  consumer text NOT NULL,
  log_stream smallint NOT NULL,
  log_position bigint NOT NULL,
  logged_at_ms bigint NOT NULL,
  PRIMARY KEY (consumer, log_stream)
) WITH (fillfactor = 10);
COMMENT ON TABLE runfeed.consumer_positions IS 'How far each consumer has handled each log stream. It moves in the transaction that stores the result.';
COMMENT ON COLUMN runfeed.consumer_positions.logged_at_ms IS 'When the broker stored the message at that position, which tells it from one in a replaced log.';
