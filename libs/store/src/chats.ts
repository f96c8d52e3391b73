// This module finds the runs of a chat, in the order in which they were created.
import { runKey, type RunKey, type RunStatus } from '#libs/events';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

/** The labels that name a run's chat. Each has an index. */
export const CHAT_LABELS = ['chat', 'chat_id'];

/** The runs that received one of the messages `$9`. It spells an id as the index `events_by_message_id` does. */
const RUNS_WITH_MESSAGES = `(
  SELECT run.* FROM (
    SELECT DISTINCT received.run_id FROM unnest($9::text[]) AS wanted, LATERAL (
      SELECT run_id FROM runfeed.events WHERE type = 'message.received'
        AND left(coalesce(nullif(data ->> 'id', ''), context ->> 'message_id'), 200) = left(wanted, 200) OFFSET 0
    ) received
  ) found, LATERAL (SELECT * FROM runfeed.runs WHERE run_id = found.run_id OFFSET 0) run
) runs`;

/** What orders a chat's runs. */
export interface ChatRunKey {
  created_at: Date;
  run_id: RunKey;
}

export interface ChatRun extends ChatRunKey {
  status: RunStatus;
  last_sequence: number;
  session: boolean;
}

export interface ChatRunQuery {
  tenant: string;
  chatId: string;
  /** Only runs that have all of these. */
  labels?: Record<string, string>;
  /** Only these runs. */
  keys?: readonly RunKey[];
  /** Only runs that received a message with one of these ids. */
  messageIds?: readonly string[];
  direction: 'older' | 'newer';
  /** Where to start, if not at the chat's end or beginning. */
  from?: ChatRunKey;
  /** Whether the run at `from` counts. */
  inclusive?: boolean;
  limit: number;
}

/** The runs that have the chat's label or its id, nearest to `from` first. */
export function selectChatRuns(sql: Sql, query: ChatRunQuery): Promise<ChatRun[]> {
  const { tenant, chatId, labels, keys, messageIds, direction, from, inclusive, limit } = query;
  const [beyond, order] = direction === 'older' ? ['<', 'DESC'] : ['>', 'ASC'];
  const nearest = `ORDER BY created_at ${order}, run_id ${order} LIMIT $6`;
  const ways = ['run_id = $8', ...CHAT_LABELS.map((name) => `labels ->> '${name}' = $1::text`)];
  // Each way has an index of its own, unless the messages lead to the runs.
  const selections = (messageIds ? [`(${ways.join(' OR ')})`] : ways).map(
    (isOfChat) =>
      `(SELECT run_id, created_at, status, last_sequence, options @> '{"session":true}' AS session
        FROM ${messageIds ? RUNS_WITH_MESSAGES : 'runfeed.runs'}
        WHERE ${isOfChat} AND tenant = $7 AND NOT deleted
          AND ($2::jsonb IS NULL OR labels @> $2)
          AND ($3::text[] IS NULL OR run_id = ANY($3))
          AND ($4::timestamptz IS NULL OR (created_at, run_id) ${beyond}${inclusive ? '=' : ''} ($4, $5::text))
        ${nearest})`,
  );
  const values = [chatId, labels, keys, from?.created_at, from?.run_id, limit, tenant, runKey(tenant, chatId)];
  const ids = messageIds ? [messageIds.map(queryableText)] : [];
  return sql.query(`SELECT * FROM (${selections.join(' UNION ')}) chat ${nearest}`, [...values, ...ids]);
}
