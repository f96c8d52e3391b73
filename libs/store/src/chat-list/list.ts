// This module lists chats, the latest activity first. It reads `chat_activity`, whose migration says what a part is.
import type { RunKey } from '#libs/events';
import { CHAT_LABELS } from '../chats.js';
import { Placeholders, type Database, type Sql } from '../sql.js';
import { preferIndexes } from '../stats/run-stats.js';

/** A label that has this many rows counts as common. */
const COMMON = 1_000;
/** The indexes that give the order serve only a query that says this. */
const ADMITS_TIME_INDEX = "updated_at > '-infinity'";

const PARTS = `(
  SELECT *, EXISTS (SELECT FROM runfeed.chat_running its
    WHERE (its.chat_id, its.tenant, its.labels_hash) = (part.chat_id, part.tenant, part.labels_hash) OFFSET 0) AS running
  FROM runfeed.chat_activity part) AS stored`;

/** The runs that a caller sees. Nothing in a chat comes from any other. */
export interface ChatReach {
  tenant: string;
  /** Only runs that have all of these. */
  labels?: Record<string, string>;
  /** Only these runs. */
  keys?: readonly RunKey[];
}

export interface ChatListQuery extends ChatReach {
  id?: string;
  archived?: boolean;
  /** The last chat of the page before. */
  below?: { updated_at: Date; id: string };
  limit: number;
}

export interface ListedChat {
  id: string;
  /** Only one that was set. */
  title: string | null;
  labels: Record<string, string>;
  updated_at: Date;
  running: boolean;
  archived: boolean;
  /** It changes whenever the chat may have, also its first message. */
  version: string;
}

export function listChats(store: Database, query: ChatListQuery): Promise<ListedChat[]> {
  return store.transaction(async (sql) => {
    await preferIndexes(sql);
    const { tenant, labels = {}, keys, archived, below } = query;
    const id = query.id ?? CHAT_LABELS.map((name) => labels[name]).find((named) => named !== undefined);
    const { values, add: value } = new Placeholders();
    const label = id === undefined && !keys ? await rarestLabel(sql, query) : '';
    const parts = `SELECT * FROM ${keys ? partsOfRuns(value(keys)) : PARTS}
      WHERE tenant = ${value(tenant)} AND label = runfeed.chat_label(${value(label)}) AND labels @> ${value(labels)}
        ${id === undefined ? '' : `AND chat_id = ${value(id)}`}`;
    // OFFSET keeps the planner from joining whole tables.
    const ofChat = '(SELECT * FROM parts WHERE chat_id = latest.chat_id OFFSET 0) part';
    const conditions = [
      ADMITS_TIME_INDEX,
      `NOT EXISTS (SELECT FROM ${ofChat} WHERE (updated_at, latest_run) > (latest.updated_at, latest.latest_run) OFFSET 0)`,
      archived !== undefined && `archived_for IS ${archived ? 'NOT NULL' : 'NULL'}`,
      below && `(updated_at, chat_id) < (${value(below.updated_at)}::timestamptz, ${value(below.id)}::text)`,
    ];
    return sql.query<ListedChat>(
      `WITH parts AS NOT MATERIALIZED (${parts} ${id === undefined ? '' : 'OFFSET 0'})
       SELECT chat_id AS id, whole.title, labels, updated_at, whole.running, archived_for IS NOT NULL AS archived, version
       FROM (SELECT chat_id, labels, updated_at, archived_for FROM parts latest WHERE ${conditions.filter(Boolean).join(' AND ')}
             ORDER BY updated_at DESC, chat_id DESC LIMIT ${value(query.limit)}) latest,
       LATERAL (SELECT (array_agg(title ORDER BY titled_at DESC NULLS LAST))[1] AS title, bool_or(running) AS running,
                       sum(changed_by::text::numeric)::text AS version FROM ${ofChat}) whole
       ORDER BY updated_at DESC, chat_id DESC`,
      values,
    );
  });
}

/** A token for runs may cover only some of a part, so each of its runs stands in for one. */
function partsOfRuns(keys: string): string {
  return `(
    SELECT part.*, run.labels, run.updated_at::timestamptz(3), run_id AS latest_run, status = 'running' AS running
    FROM runfeed.runs run, unnest(runfeed.chats_of(run_id, labels, options)) AS chat, LATERAL (
      SELECT tenant, chat_id, label, title, titled_at, archived_for, changed_by FROM runfeed.chat_activity
      WHERE (tenant, chat_id, label, labels_hash) = (run.tenant, chat, '', runfeed.labels_hash(run.labels)) OFFSET 0) part
    WHERE run_id = ANY(${keys})) AS covered`;
}

/** The label whose rows are walked in order, while the others are only tested. */
async function rarestLabel(sql: Sql, { tenant, labels = {} }: ChatReach): Promise<string> {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}:${value}`);
  if (pairs.length < 2) return pairs[0] ?? '';
  // Of two common labels, the rarer is the one whose latest rows reach further back.
  const [rarest] = await sql.query<{ pair: string }>(
    `SELECT pair FROM unnest($2::text[]) AS pair, LATERAL (
       SELECT count(*), min(updated_at) FROM (
         SELECT updated_at FROM runfeed.chat_activity
         WHERE tenant = $1 AND label = runfeed.chat_label(pair) AND ${ADMITS_TIME_INDEX}
         ORDER BY updated_at DESC LIMIT ${COMMON}) latest) found
     ORDER BY count, min LIMIT 1`,
    [tenant, pairs],
  );
  return rarest!.pair;
}
