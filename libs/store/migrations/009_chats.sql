-- Up Migration

-- These give a chat's runs in order from any point, so that a page costs the same however long the chat is.
CREATE INDEX runs_by_chat ON runfeed.runs ((labels ->> 'chat'), created_at, run_id)
  WHERE labels ->> 'chat' IS NOT NULL;
CREATE INDEX runs_by_chat_id ON runfeed.runs ((labels ->> 'chat_id'), created_at, run_id)
  WHERE labels ->> 'chat_id' IS NOT NULL;
