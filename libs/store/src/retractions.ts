// This module takes retracted deltas out of the `text` of their rows, which the `messages` view reads. The packed
// events stay whole. SQL cannot unpack them, so this is done when the retraction is stored.
import { RunFold, withdrawnBy, type Envelope, type StoredEvent } from '#libs/events';
import { unpackPieces } from './delta-packing.js';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

interface DeltaRow {
  type: string;
  first_sequence: number;
  pieces: Buffer;
  kept_sequences: string[] | null;
}

/** The retraction and all that precedes it must be stored, and the caller must hold the run's lock. */
export async function applyRetraction(sql: Sql, runId: string, retraction: StoredEvent): Promise<void> {
  const { steps, tools } = await spansBefore(sql, runId, retraction.sequence);
  const spans = [...steps, ...tools];
  const isWithdrawn = withdrawnBy(retraction.envelope.context?.span_id, spans);
  const keptCalls = new Set<unknown>(tools.filter((tool) => !isWithdrawn(tool)).map(({ id }) => id));
  const isKept = ({ sequence, type, envelope: { context, data } }: StoredEvent): boolean =>
    sequence > retraction.sequence ||
    !isWithdrawn({ sequence, span_id: context?.span_id }) ||
    (type.startsWith('tool.') && keptCalls.has((data as { tool_call_id?: unknown } | null)?.tool_call_id));

  const rows = await sql.query<DeltaRow>(
    `SELECT type, first_sequence, pieces, kept_sequences::text[] FROM runfeed.deltas
     WHERE run_id = $1 AND last_sequence > $2 AND first_sequence < $3 AND kept_sequences IS DISTINCT FROM '{}'`,
    [runId, isWithdrawn.after, retraction.sequence],
  );
  const changed = rows.flatMap(({ type, first_sequence, pieces, kept_sequences }) => {
    const before = unpackPieces(runId, type, pieces).filter(
      ({ sequence }) => kept_sequences?.includes(String(sequence)) ?? true,
    );
    const kept = before.filter(isKept);
    return kept.length < before.length ? [{ first_sequence, kept }] : [];
  });
  if (changed.length === 0) return;
  await sql.query(
    `UPDATE runfeed.deltas SET text = given.text, kept_sequences = given.kept::bigint[]
     FROM unnest($2::bigint[], $3::text[], $4::text[]) AS given (first, text, kept)
     WHERE run_id = $1 AND first_sequence = given.first`,
    [
      runId,
      changed.map(({ first_sequence }) => first_sequence),
      changed.map(({ kept }) => queryableText(kept.map(({ dataText }) => dataText ?? '').join(''))),
      changed.map(({ kept }) => `{${kept.map(({ sequence }) => sequence).join()}}`),
    ],
  );
}

/** Folds the events that open and close spans, without their payloads. */
async function spansBefore(sql: Sql, runId: string, sequence: number): Promise<ReturnType<RunFold['view']>> {
  const events = await sql.query<Pick<Envelope, 'sequence' | 'type' | 'data' | 'context'>>(
    `SELECT sequence, type, context,
            jsonb_build_object('tool_call_id', data -> 'tool_call_id', 'name', data -> 'name', 'agent', data -> 'agent') AS data
     FROM runfeed.events
     WHERE run_id = $1 AND sequence < $2 AND type ~ '^(step|turn|delegation|tool)\\.' ORDER BY sequence`,
    [runId, sequence],
  );
  const fold = new RunFold(JSON.parse);
  for (const event of events) fold.add({ ...event, timestamp: '' });
  return fold.view();
}
