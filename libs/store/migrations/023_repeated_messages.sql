-- Up Migration

-- Finds the runs that have a user's message, however far apart an edit and its original are.
-- The id is cut, since an index entry has a size limit.
CREATE INDEX events_by_message_id ON runfeed.events (left(coalesce(nullif(data ->> 'id', ''), context ->> 'message_id'), 200))
  WHERE type = 'message.received';
