// This module finds the runs of a chat, in the order in which they were created.
import { runKey, type RunKey, type RunStatus } from '#libs/events';
import type { Sql } from './sql.js';

/** The labels that name a run's chat. Each has an index. */
export const CHAT_LABELS = ['chat', 'chat_id'];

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
  direction: 'older' | 'newer';
  /** Where to start, if not at the chat's end or beginning. */
  from?: ChatRunKey;
  /** Whether the run at `from` counts. */
  inclusive?: boolean;
  limit: number;
}

/** The runs that have the chat's label or its id, nearest to `from` first. */
export function selectChatRuns(sql: Sql, query: ChatRunQuery): Promise<ChatRun[]> {
  const { tenant, chatId, labels, keys, direction, from, inclusive, limit } = query;
  const [beyond, order] = direction === 'older' ? ['<', 'DESC'] : ['>', 'ASC'];
  const nearest = `ORDER BY created_at ${order}, run_id ${order} LIMIT $6`;
  const ways = ['run_id = $8', ...CHAT_LABELS.map((name) => `labels ->> '${name}' = $1::text`)];
  const selections = ways.map(
    (isOfChat) =>
      `(SELECT run_id, created_at, status, last_sequence, options @> '{"session":true}' AS session
        FROM runfeed.runs
        WHERE ${isOfChat} AND tenant = $7 AND NOT deleted
          AND ($2::jsonb IS NULL OR labels @> $2)
          AND ($3::text[] IS NULL OR run_id = ANY($3))
          AND ($4::timestamptz IS NULL OR (created_at, run_id) ${beyond}${inclusive ? '=' : ''} ($4, $5::text))
        ${nearest})`,
  );
  const values = [chatId, labels, keys, from?.created_at, from?.run_id, limit, tenant, runKey(tenant, chatId)];
  return sql.query(`${selections.join(' UNION ')} ${nearest}`, values);
}
