/** Works out where in a run a reader resumes. */
import { LRUCache } from 'lru-cache';
import { idOf, quote, RunfeedError, type RunKey } from '#libs/events';
import type { History } from '#libs/reader';
import { splitRecordId, type OutputFormat } from '#libs/formats';
import { parseInteger, type Query } from '../http/query.js';

export interface Cursor {
  after: number;
  /** How many of the next event's records the reader has. */
  records?: number;
}

/** For each run, the sequence before the event that was last looked up by id. The next is most often soon after it. */
const lastFound = new LRUCache<RunKey, number>({ max: 10_000 });

/** Where a reader resumes. A reconnecting EventSource keeps its first URL, so its header beats the query. */
export async function cursorOf(
  history: History,
  key: RunKey,
  query: Query,
  format: OutputFormat | undefined,
  lastEventId?: string,
): Promise<Cursor> {
  const own = Object.entries(format?.cursors ?? {});
  if (lastEventId && !/^\d+$/.test(lastEventId) && own.some(([, kind]) => kind === 'id')) {
    return findId(history, key, lastEventId);
  }
  const after = parseInteger('Last-Event-ID', lastEventId);
  if (after !== undefined) return { after };
  // Each cursor in the query leaves out what is before it, so the furthest one counts.
  let furthest: Cursor = { after: query.integer('after') ?? 0 };
  for (const [name, kind] of own) {
    const text = query.text(name);
    if (text === undefined) continue;
    const cursor: Cursor =
      kind === 'id' ? await findId(history, key, text) : { after: query.integer(name)! - (kind === 'from' ? 1 : 0) };
    if (cursor.after > furthest.after || (cursor.after === furthest.after && cursor.records)) furthest = cursor;
  }
  return furthest;
}

export function hasCursor(query: Query, format: OutputFormat | undefined): boolean {
  return ['after', ...Object.keys(format?.cursors ?? {})].some((name) => query.text(name) !== undefined);
}

/** The place just after the record with this id. */
export async function findId(history: History, key: RunKey, id: string): Promise<Cursor> {
  const part = splitRecordId(id);
  const last = (await history.head(key))?.state.sequence ?? 0;
  const start = Math.min(lastFound.get(key) ?? 0, last);
  for (const [after, through] of [
    [start, last],
    [0, start],
  ] as const) {
    for await (const { events } of history.pages(key, after, through)) {
      const event = events.find(({ parts }) => parts.id === id || parts.id === part?.id);
      if (!event) continue;
      lastFound.set(key, event.sequence - 1);
      return event.parts.id === id ? { after: event.sequence } : { after: event.sequence - 1, records: part!.place };
    }
  }
  // A frame's `id:` is the sequence.
  if (/^\d{1,15}$/.test(id)) return { after: Number(id) };
  throw new RunfeedError('cursor_ahead', `Run ${JSON.stringify(idOf(key))} has no event with the id ${quote(id)}.`, {
    run_last_sequence: last,
  });
}
