// This module takes retracted deltas out of the `text` of their rows, which the `messages` view reads. The packed
// events stay whole. SQL cannot unpack them, so this is done when the retraction is stored.
import { SPAN_TYPES, withdrawalsIn, type Envelope, type Withdrawal } from '#libs/events';
import { unpackPieces } from './delta-packing.js';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

interface DeltaRow {
  type: string;
  first_sequence: number;
  pieces: Buffer;
  kept_sequences: string[] | null;
}

/** Applies the retractions from sequence `first` to `last`. They must be stored, and the caller must hold the run's lock. */
export async function applyRetractions(sql: Sql, runId: string, first: number, last: number): Promise<void> {
  const withdrawals = await withdrawalsOf(sql, runId, first, last);
  const rows = await sql.query<DeltaRow>(
    `SELECT type, first_sequence, pieces, kept_sequences::text[] FROM runfeed.deltas
     WHERE run_id = $1 AND last_sequence > $2 AND first_sequence < $3 AND kept_sequences IS DISTINCT FROM '{}'`,
    [runId, withdrawals.reduce((least, { after }) => Math.min(least, after), last), last],
  );
  const changed = rows.flatMap(({ type, first_sequence, pieces, kept_sequences }) => {
    const before = unpackPieces(runId, type, pieces).filter(
      ({ sequence }) => kept_sequences?.includes(String(sequence)) ?? true,
    );
    const kept = before.filter(({ envelope }) => !withdrawals.some((each) => each.covers(envelope)));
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

/** Reads the events that open and close spans, without their payloads. */
async function withdrawalsOf(sql: Sql, runId: string, first: number, last: number): Promise<Withdrawal[]> {
  const events = await sql.query<Pick<Envelope, 'sequence' | 'type' | 'data' | 'context'>>(
    `SELECT sequence, type, context,
            jsonb_build_object('tool_call_id', data -> 'tool_call_id', 'name', data -> 'name', 'agent', data -> 'agent',
                               'outermost', data -> 'outermost') AS data
     FROM runfeed.events
     WHERE run_id = $1 AND sequence <= $2 AND type ~ $3 ORDER BY sequence`,
    [runId, last, SPAN_TYPES.source],
  );
  return withdrawalsIn(events).filter(({ before }) => before >= first);
}
