// This module reads the start of each chat's first user message. It is kept nowhere else, so it goes with its run.
import { runKey } from '#libs/events';
import { CHAT_LABELS } from '../chats.js';
import type { Database } from '../sql.js';
import { preferIndexes } from '../stats/run-stats.js';
import type { ChatReach } from './list.js';

/** How far a message is looked for, so that chats which have none stay cheap. */
const FIRST = { runs: 10, events: 200 };
/** In code points. */
export const MESSAGE_START = 2_000;

const textIn = (field: string): string =>
  `(SELECT string_agg(block ->> 'text', ' ') FROM jsonb_path_query(whole, '$.${field}[*] ? (@.type == "text")') AS block)`;

/** A message has its text as such, in a UIMessage's parts, in content blocks, or in the deltas that it completes. */
const TEXT = `coalesce(
  CASE WHEN jsonb_typeof(whole -> 'text') = 'string' THEN nullif(whole ->> 'text', '') END,
  ${textIn('parts')}, ${textIn('content')},
  CASE WHEN jsonb_typeof(whole -> 'content') = 'string' THEN whole ->> 'content' END,
  (SELECT string_agg(text, '' ORDER BY first_sequence) FROM runfeed.deltas
   WHERE run_id = run.run_id AND first_sequence < sequence AND type = 'message.received.delta'))`;

// IS TRUE keeps the planner from the index on labels.
const FIRST_RUNS = ['run_id = chat.key', ...CHAT_LABELS.map((name) => `labels ->> '${name}' = chat.id`)].map(
  (isOfChat) => `(
    SELECT run_id, created_at FROM runfeed.runs
    WHERE ${isOfChat} AND tenant = $1 AND (NOT deleted AND labels @> $4 AND ($5::text[] IS NULL OR run_id = ANY($5))) IS TRUE
    ORDER BY created_at, run_id LIMIT ${FIRST.runs})`,
);

const SELECT_FIRST_MESSAGES = `
  SELECT chat.id, text FROM unnest($2::text[], $3::text[]) AS chat (id, key), LATERAL (
    SELECT text FROM (${FIRST_RUNS.join(' UNION ALL ')} ORDER BY created_at, run_id) run, LATERAL (
      SELECT left(ltrim(text, E' \\t\\r\\n'), ${MESSAGE_START}) AS text
      FROM (SELECT sequence, type, data FROM runfeed.events WHERE run_id = run.run_id ORDER BY sequence LIMIT ${FIRST.events}) event,
        LATERAL (SELECT data #> '{}' AS whole WHERE type IN ('message.received', 'message.completed') OFFSET 0) fetched_once,
        LATERAL (SELECT ${TEXT} AS text WHERE CASE type WHEN 'message.completed' THEN whole ->> 'role' = 'user'
                 ELSE coalesce(whole ->> 'role', '') NOT IN ('assistant', 'system', 'developer', 'tool') END OFFSET 0) said
      WHERE text ~ '\\S' ORDER BY sequence LIMIT 1
    ) message ORDER BY created_at, run_id LIMIT 1
  ) first`;

/** By chat id. A message without text, such as a picture alone, is passed over. */
export async function selectFirstMessages(
  store: Database,
  { tenant, labels = {}, keys }: ChatReach,
  ids: string[],
): Promise<Map<string, string>> {
  if (ids.length === 0) return new Map();
  const rows = await store.transaction(async (sql) => {
    await preferIndexes(sql);
    const values = [tenant, ids, ids.map((id) => runKey(tenant, id)), labels, keys];
    return sql.query<{ id: string; text: string }>(SELECT_FIRST_MESSAGES, values);
  });
  return new Map(rows.map(({ id, text }) => [id, text]));
}
