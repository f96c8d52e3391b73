// This module holds the queries that give an AI SDK tool approval one answer.
import type { RunKey } from '#libs/events';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

/** The event that asked for an approval. */
export interface ApprovalRequest {
  run_id: RunKey;
  sequence: number;
  /** Whether the tool's call has had a result or a denial since. */
  has_outcome: boolean;
}

export interface ApprovalClaim extends ApprovalRequest {
  claim_id: string;
  approved: boolean;
}

/** Looks in these runs, which are newest first. */
export async function selectApprovalRequest(
  sql: Sql,
  keys: RunKey[],
  approvalId: string,
): Promise<ApprovalRequest | undefined> {
  const [request] = await sql.query<ApprovalRequest>(
    `SELECT key AS run_id, asked.sequence, EXISTS (
       SELECT FROM runfeed.events later
       WHERE later.run_id = ANY(($1::text[])[1:place]) AND (later.run_id <> key OR later.sequence > asked.sequence)
         AND later.type IN ('tool.completed', 'tool.failed') AND later.data ->> 'tool_call_id' = asked.call_id
     ) AS has_outcome
     FROM unnest($1::text[]) WITH ORDINALITY AS runs (key, place), LATERAL (
       SELECT sequence, data ->> 'tool_call_id' AS call_id FROM runfeed.events
       WHERE run_id = key AND type = 'input.requested' AND data ->> 'request_id' = $2 ORDER BY sequence DESC LIMIT 1
     ) asked
     ORDER BY place LIMIT 1`,
    [keys, queryableText(approvalId)],
  );
  return request;
}

/**
 * Whether the claim now holds the approval. With `mayRetake` it takes over from an earlier claim that was withdrawn,
 * that is its own, or that has lapsed and gave the same answer.
 */
export async function holdApproval(
  sql: Sql,
  { run_id, sequence, approved, claim_id }: ApprovalClaim,
  seconds: number,
  mayRetake: boolean,
): Promise<boolean> {
  const rows = await sql.query(
    `INSERT INTO runfeed.tool_approvals AS earlier VALUES ($1, $2, $3, $4, now() + $5 * interval '1 s')
     ON CONFLICT (run_id, sequence) DO UPDATE SET approved = $3, claim_id = $4, held_until = excluded.held_until
     WHERE $6 AND earlier.held_until < 'infinity'
       AND (earlier.approved IS NULL OR earlier.claim_id = $4 OR (earlier.held_until < now() AND earlier.approved = $3))
     RETURNING 1`,
    [run_id, sequence, approved, claim_id, seconds, mayRetake],
  );
  return rows.length > 0;
}

/** Makes the claim's answer final if it was sent, and withdraws it if not. */
export async function settleApproval(
  sql: Sql,
  { run_id, sequence, approved, claim_id }: ApprovalClaim,
  wasSent: boolean,
): Promise<void> {
  await sql.query(
    `UPDATE runfeed.tool_approvals SET approved = $4, held_until = $5
     WHERE run_id = $1 AND sequence = $2 AND claim_id = $3 AND held_until < 'infinity'`,
    [run_id, sequence, claim_id, wasSent ? approved : null, wasSent ? 'infinity' : '-infinity'],
  );
}

export async function selectApprovalAnswer(
  sql: Sql,
  { run_id, sequence }: ApprovalRequest,
): Promise<boolean | undefined> {
  const [row] = await sql.query<{ approved: boolean | null }>(
    'SELECT approved FROM runfeed.tool_approvals WHERE run_id = $1 AND sequence = $2',
    [run_id, sequence],
  );
  return row?.approved ?? undefined;
}
