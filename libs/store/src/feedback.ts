// This module writes and reads what people think of runs and messages.
import { tenantOf, type RunKey } from '#libs/events';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

export interface NewFeedback {
  run_id: RunKey;
  run_created_at: string;
  person: string;
  message_id: string | null;
  score: number;
  comment: string | null;
  actor: string | null;
}

export interface FeedbackRow extends Omit<NewFeedback, 'run_created_at'> {
  updated_at: Date;
  /** Higher for later feedback. */
  position: number;
}

export interface FeedbackQuery {
  keys: RunKey[];
  person?: string;
  /** The position of the last row of the page before. */
  below?: number;
  limit: number;
}

const COLUMNS = `run_id, person, nullif(message_id, '') AS message_id, score, comment, actor, updated_at, position`;

/** Replaces the person's earlier feedback. Gives nothing if they have rated `most` other messages of the run. */
export async function upsertFeedback(sql: Sql, feedback: NewFeedback, most: number): Promise<FeedbackRow | undefined> {
  const { run_id, run_created_at, person, message_id, score, comment, actor } = feedback;
  const texts = [message_id ?? '', comment, actor].map((text) => text && queryableText(text));
  const [row] = await sql.query<FeedbackRow>(
    `INSERT INTO runfeed.feedback (run_id, person, message_id, comment, actor, tenant, run_created_at, score)
     SELECT $1::text, $2::text, $3::text, $4, $5, $6, $7, $8
     WHERE (SELECT count(*) FROM runfeed.feedback WHERE run_id = $1 AND person = $2 AND message_id <> $3) < $9
     ON CONFLICT (run_id, person, message_id) DO UPDATE SET score = excluded.score, comment = excluded.comment,
       actor = excluded.actor, updated_at = excluded.updated_at, position = excluded.position
     RETURNING ${COLUMNS}`,
    [run_id, person, ...texts, tenantOf(run_id), run_created_at, score, most],
  );
  return row;
}

/** Newest first. */
export function selectFeedback(sql: Sql, { keys, person, below, limit }: FeedbackQuery): Promise<FeedbackRow[]> {
  return sql.query(
    `SELECT ${COLUMNS} FROM runfeed.feedback
     WHERE run_id = ANY($1) AND ($2::text IS NULL OR person = $2) AND ($3::bigint IS NULL OR position < $3)
     ORDER BY position DESC LIMIT $4`,
    [keys, person, below, limit],
  );
}

export async function deleteFeedback(sql: Sql, key: RunKey): Promise<void> {
  await sql.query('DELETE FROM runfeed.feedback WHERE run_id = $1', [key]);
}
