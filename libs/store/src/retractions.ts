// This module takes withdrawn deltas out of the `text` of their rows, which the `messages` view reads. The packed
// events stay whole. SQL cannot unpack them, so this is done when the retraction or takeover is stored.
import { eventsWithdrawnBy, idOf, RunFold, SPAN_TYPES, type RunKey } from '#libs/events';
import type { Envelope, StoredEvent, WithdrawnEvents } from '#libs/events';
import { unpackPieces } from './delta-packing.js';
import { SPAN as ROW_SEQUENCES } from './deltas.js';
import { queryableText } from './queryable.js';
import type { Sql } from './sql.js';

/** The folds of the runs that retracted last are kept, up to this many spans in all. The latest is kept at any size. */
const KEPT_SPANS = 50_000;
/** A fold counts as this many spans more than it has. */
const FOLD_COST = 50;

type SpanEvent = Pick<Envelope, 'sequence' | 'type' | 'data' | 'context'> & { identity: string };

/** By run, oldest first. With one, a batch reads only the span events since its run's last retraction. */
const folds = new Map<RunKey, { fold: RunFold; through: SpanEvent }>();

/** Applies the withdrawals from sequence `first` to `last`. They must be stored, and the caller must hold the run's lock. */
export async function applyRetractions(sql: Sql, key: RunKey, first: number, last: number): Promise<void> {
  const { fold, events } = await resumeFold(sql, key, first, last);
  const rows = new DeltaRows(sql, key, last);
  for (const event of events) {
    const withdrawn = event.sequence >= first && eventsWithdrawnBy(event, fold);
    if (withdrawn) await rows.withdraw(withdrawn, event.sequence);
    fold.add({ ...event, timestamp: '' });
  }
  await rows.save();
  if (events.length > 0) keepFold(key, fold, events.at(-1)!);
}

/** A fold of the run's spans, and the events that it lacks. */
async function resumeFold(
  sql: Sql,
  key: RunKey,
  first: number,
  last: number,
): Promise<{ fold: RunFold; events: SpanEvent[] }> {
  const kept = folds.get(key);
  folds.delete(key);
  // Its transaction may have been rolled back, or its run deleted and the id used again.
  if (kept && kept.through.sequence < first) {
    const [stored, ...events] = await selectSpanEvents(sql, key, kept.through.sequence, last);
    if (stored?.identity === kept.through.identity) return { fold: kept.fold, events };
  }
  return { fold: new RunFold(JSON.parse), events: await selectSpanEvents(sql, key, 0, last) };
}

function keepFold(key: RunKey, fold: RunFold, through: SpanEvent): void {
  let room = KEPT_SPANS - fold.size;
  for (const [other, kept] of [...folds].reverse()) if ((room -= kept.fold.size + FOLD_COST) < 0) folds.delete(other);
  folds.set(key, { fold, through });
}

/** Reads the events that open and close spans, without their payloads. `xmin` names the transaction that stored one. */
function selectSpanEvents(sql: Sql, key: RunKey, from: number, to: number): Promise<SpanEvent[]> {
  return sql.query<SpanEvent>(
    `SELECT sequence, type, context, concat_ws(' ', sequence, id, xmin) AS identity,
            jsonb_build_object('tool_call_id', data -> 'tool_call_id', 'name', data -> 'name', 'agent', data -> 'agent',
                               'outermost', data -> 'outermost', 'checkpoint_sequence', data -> 'checkpoint_sequence') AS data
     FROM runfeed.events
     WHERE run_id = $1 AND sequence BETWEEN $2 AND $3 AND type ~ $4 ORDER BY sequence`,
    [key, from, to, SPAN_TYPES.source],
  );
}

interface DeltaRow {
  type: string;
  first_sequence: number;
  last_sequence: number;
  pieces: Buffer;
  kept_sequences: string[] | null;
}

/** A run's rows of deltas up to sequence `last`, read only as far back as a retraction reaches. */
class DeltaRows {
  private readonly rows: { first: number; last: number; kept: StoredEvent[]; isChanged: boolean }[] = [];
  /** The rows that end after this sequence have been read. */
  private readAfter = Number.MAX_SAFE_INTEGER;

  constructor(
    private readonly sql: Sql,
    private readonly key: RunKey,
    private readonly last: number,
  ) {}

  async withdraw({ after, covers }: WithdrawnEvents, before: number): Promise<void> {
    if (after < this.readAfter) await this.readBackTo(after);
    for (const row of this.rows) {
      if (row.last <= after || row.first >= before) continue;
      const kept = row.kept.filter(({ envelope }) => !covers(envelope));
      if (kept.length < row.kept.length) Object.assign(row, { kept, isChanged: true });
    }
  }

  async save(): Promise<void> {
    const changed = this.rows.filter(({ isChanged }) => isChanged);
    if (changed.length === 0) return;
    await this.sql.query(
      `UPDATE runfeed.deltas SET text = given.text, kept_sequences = given.kept::bigint[]
       FROM unnest($2::bigint[], $3::text[], $4::text[]) AS given (first, text, kept)
       WHERE run_id = $1 AND first_sequence = given.first`,
      [
        this.key,
        changed.map(({ first }) => first),
        changed.map(({ kept }) => queryableText(kept.map(({ dataText }) => dataText ?? '').join(''))),
        changed.map(({ kept }) => `{${kept.map(({ sequence }) => sequence).join()}}`),
      ],
    );
  }

  private async readBackTo(after: number): Promise<void> {
    const rows = await this.sql.query<DeltaRow>(
      `SELECT type, first_sequence, last_sequence, pieces, kept_sequences::text[] FROM runfeed.deltas
       WHERE run_id = $1 AND last_sequence > $2 AND last_sequence <= $3 AND first_sequence > $4 AND first_sequence < $5
         AND kept_sequences IS DISTINCT FROM '{}'`,
      [this.key, after, this.readAfter, after - ROW_SEQUENCES, this.last],
    );
    this.readAfter = after;
    for (const { type, first_sequence, last_sequence, pieces, kept_sequences } of rows) {
      const kept = unpackPieces(idOf(this.key), type, pieces).filter(
        ({ sequence }) => kept_sequences?.includes(String(sequence)) ?? true,
      );
      this.rows.push({ first: first_sequence, last: last_sequence, kept, isChanged: false });
    }
  }
}
