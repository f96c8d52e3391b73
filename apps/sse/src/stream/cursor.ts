import { quote, RunfeedError } from '#libs/events';
import type { History } from '#libs/feed';
import { splitRecordId, type Format } from '#libs/formats';
import { parseInteger, type Query } from '../http/query.js';

export interface Cursor {
  after: number;
  /** How many of the next event's records the reader has. */
  records?: number;
}

/** Where a reader resumes. A reconnecting EventSource keeps its first URL, so its header beats the query. */
export async function cursorOf(
  history: History,
  runId: string,
  query: Query,
  format: Format | undefined,
  lastEventId?: string,
): Promise<Cursor> {
  const own = Object.entries(format?.cursors ?? {});
  if (lastEventId && !/^\d+$/.test(lastEventId) && own.some(([, kind]) => kind === 'id')) {
    return findId(history, runId, lastEventId);
  }
  const after = parseInteger('Last-Event-ID', lastEventId) ?? query.integer('after');
  if (after !== undefined) return { after };
  for (const [name, kind] of own) {
    const text = query.text(name);
    if (text === undefined) continue;
    if (kind === 'id') return findId(history, runId, text);
    return { after: Math.max(0, query.integer(name)! - (kind === 'from' ? 1 : 0)) };
  }
  return { after: 0 };
}

async function findId(history: History, runId: string, id: string): Promise<Cursor> {
  const part = splitRecordId(id);
  const last = (await history.head(runId))?.state.sequence ?? 0;
  for await (const { events } of history.pages(runId, 0, last)) {
    for (const { parts, sequence } of events) {
      if (parts.id === id) return { after: sequence };
      if (parts.id === part?.id) return { after: sequence - 1, records: part.place };
    }
  }
  // A frame's `id:` is the sequence.
  if (/^\d{1,15}$/.test(id)) return { after: Number(id) };
  throw new RunfeedError('cursor_ahead', `Run ${JSON.stringify(runId)} has no event with the id ${quote(id)}.`, {
    run_last_sequence: last,
  });
}
