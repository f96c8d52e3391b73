// This module makes the changes to `chat_activity` that its triggers do not: edits, and the runs from before it.
import type { RunKey } from '#libs/events';
import { takeOlderRuns } from '../backfill.js';
import { CHAT_LABELS } from '../chats.js';
import { isolateFaults } from '../isolate-faults.js';
import type { Database, Sql } from '../sql.js';
import type { ChatReach } from './list.js';

/** Persisters wait while these are added. */
const RUNS_AT_ONCE = 500;

export interface ChatEdit {
  /** Null takes back a title that was set. */
  title?: string | null;
  archived?: boolean;
}

/** Changes the parts of a chat that are wholly within reach, and says whether there were any. */
export function editChat(store: Database, reach: ChatReach, id: string, edit: ChatEdit): Promise<boolean> {
  const { tenant, labels = {}, keys } = reach;
  return store.transaction(async (sql) => {
    await sql.query('SELECT runfeed.lock_chats()');
    const rows = await sql.query(
      `UPDATE runfeed.chat_activity part SET changed_by = DEFAULT,
         title = CASE WHEN $5 THEN $6 ELSE title END,
         titled_at = CASE WHEN $5 THEN statement_timestamp() ELSE titled_at END,
         -- Another user may yet begin a chat of this id, and must not get a title that was set for everybody.
         titled_for = CASE WHEN NOT $5 THEN titled_for
                           WHEN $4::text[] IS NULL AND $3::jsonb - $8::text[] <> '{}' THEN $3::jsonb ELSE labels END,
         archived_for = CASE WHEN $7::boolean IS NULL THEN archived_for
                             WHEN $7 THEN CASE WHEN $4::text[] IS NULL THEN $3::jsonb ELSE labels END END
       WHERE tenant = $1 AND chat_id = $2 AND labels @> $3 AND ($4::text[] IS NULL OR latest_run = ANY($4) AND NOT EXISTS (
         SELECT FROM runfeed.runs WHERE (labels ->> 'chat' = $2 OR labels ->> 'chat_id' = $2) AND tenant = $1
           AND labels = part.labels AND run_id <> ALL($4)))
       RETURNING 1`,
      [tenant, id, labels, keys, edit.title !== undefined, edit.title, edit.archived, CHAT_LABELS],
    );
    return rows.length > 0;
  });
}

/**
 * Lists the next of the runs that were stored before there was a list, newest first, and says whether more are left.
 * Call it last in a transaction, as `lock_chats` asks. It has its own cursor, since an earlier release may move that of
 * the statistics.
 */
export async function listOlderChats(sql: Sql, onLeftOut?: (key: RunKey, error: unknown) => void): Promise<boolean> {
  const keys = await takeOlderRuns(sql, 'chat_backfill', RUNS_AT_ONCE);
  await isolateFaults(
    sql,
    keys,
    (some) => sql.query('SELECT runfeed.add_to_chats($1)', [some]),
    (key, error) => Promise.resolve(onLeftOut?.(key, error)),
  );
  return keys.length === RUNS_AT_ONCE;
}
