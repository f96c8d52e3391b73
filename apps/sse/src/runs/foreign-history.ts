/** Reads a run's history in a foreign format, and cuts it into pages. */
import { idOf, LIMITS, stringifyJson, type RunKey } from '#libs/events';
import { cursorAhead, type History } from '#libs/reader';
import { TimeSlice } from '#libs/store';
import { existingHead } from '../http/existing-run.js';
import type { Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import type { Claim } from '../limits/body-memory.js';
import { PIECE_SIZE } from '../limits/pieces.js';
import { COPY_COST, costOfPage } from '../limits/read-memory.js';
import { cursorOf, findId, hasCursor, type Cursor } from '../stream/cursor.js';
import { prepareCheckpoint, ResumableEncoder } from '../stream/resumable-encoder.js';
import type { View } from '../stream/view.js';

/** A page ends early past this size, and says that more follows. */
export const PAGE_SIZE = 8 * 1024 * 1024;
const DEFAULT_WINDOW = 50;

/** Records of one event, as JSON. They stay together in a page, even past its limit, since cursors count events. */
interface Entry {
  sequence: number;
  records: string[];
}

interface Source {
  history: History;
  key: RunKey;
  createdAt: string;
  view: View;
  claim: Claim;
}

interface Page {
  records: string[];
  next_after: number | null;
  next_before?: number;
}

/**
 * The answer as JSON. If `paging` is `latest`, a `limit` with no cursor asks for the newest records, and no `limit`
 * for all of them, which then come in pieces.
 */
export async function foreignHistory(
  history: History,
  key: RunKey,
  { query, view, paging, claim }: { query: Query; view: View; paging: 'forward' | 'latest'; claim: Claim },
): Promise<string | AsyncIterable<string>> {
  const limit = query.integer('limit', 1, LIMITS.historyPage);
  const before = query.integer('before_sequence');
  const descending = query.choice('order_desc', ['true', 'false']) === 'true';
  const window = query.integer('window', 0, LIMITS.historyPage / 2);
  const around = query.text('around');
  const forward = hasCursor(query, view.format);
  if (around === undefined && window !== undefined) throw invalidRequest('"window" needs "around".');
  if (around !== undefined && (forward || (before ?? limit) !== undefined))
    throw invalidRequest('"around" cannot be combined with a cursor, "before_sequence" or "limit". Use "window".');

  const { sequence: last, created_at: createdAt } = (await existingHead(history, key)).state;
  const cursor = await cursorOf(history, key, query, view.format);
  if (cursor.after > last) throw cursorAhead(key, cursor.after, last);
  const source = { history, key, createdAt, view, claim };
  const through = Math.min(last, (before ?? Infinity) - 1);
  const entries = entriesOf(source, cursor, through);

  if (around !== undefined) {
    const anchor = await findId(history, key, around);
    const sequence = anchor.after + (anchor.records ? 1 : 0);
    if (sequence > last) throw cursorAhead(key, sequence, last);
    const side = window ?? DEFAULT_WINDOW;
    const { from } = await pageBefore(source, cursor, sequence - 1, side);
    return asJson(await pageAround(entriesOf(source, from, last), sequence, side, claim), descending);
  }
  if (paging === 'latest' && limit === undefined) {
    if (!descending) return everything(entries);
    const page = await firstPage(entries, Infinity, claim);
    if (page.next_after === null) return asJson(page, descending);
    throw invalidRequest('This is too much for one answer with "order_desc". Page with "limit" and "before_sequence".');
  }
  const fromEnd = descending || (!forward && (before !== undefined || paging === 'latest'));
  const size = limit ?? LIMITS.historyPage;
  return asJson(
    await (fromEnd ? pageBefore(source, cursor, through, size) : firstPage(entries, size, claim)),
    descending,
  );
}

async function* entriesOf(source: Source, cursor: Cursor, last: number): AsyncGenerator<Entry> {
  const { history, key, createdAt, view, claim } = source;
  const { after, records: alreadySent } = cursor;
  if (after >= last) return;
  await prepareCheckpoint(history, source, after);
  const encoder = new ResumableEncoder(key, createdAt, view, after);
  const slice = new TimeSlice();
  for await (const { events } of history.pages(key, encoder.replayAfter, last)) {
    claim.growTo(costOfPage(events));
    if (!encoder.replay(events)) return yield* entriesOf(source, cursor, last);
    const fresh = events.filter(({ sequence }) => sequence > after);
    for (const event of view.select(idOf(key), fresh)) {
      const isNext = (event.firstSequence ?? event.sequence) === after + 1;
      const records = encoder.records(event, isNext ? alreadySent : 0).map((record) => stringifyJson(record));
      if (records.length > 0) yield { sequence: event.sequence, records };
      if (slice.isOver) await slice.next();
    }
  }
}

/** The newest records up to `last`. It reads from ever further back until the page is full, and says from where. */
async function pageBefore(
  source: Source,
  cursor: Cursor,
  last: number,
  limit: number,
): Promise<Page & { from: Cursor }> {
  for (let reach = limit + 1; ; reach *= 2) {
    const from = last - reach > cursor.after ? { after: last - reach } : cursor;
    const page = await lastPage(entriesOf(source, from, last), limit, source.claim);
    if (page.next_before !== undefined || from === cursor) return { ...page, from };
  }
}

async function firstPage(entries: AsyncIterable<Entry>, limit: number, claim: Claim): Promise<Page> {
  const found: string[] = [];
  let [size, reached] = [0, 0];
  for await (const { sequence, records } of entries) {
    const over = found.length + records.length > limit || size > PAGE_SIZE;
    if (over && found.length > 0) return { records: found, next_after: reached };
    found.push(...records);
    size += sizeOf(records);
    claimFor(size, claim);
    reached = sequence;
  }
  return { records: found, next_after: null };
}

async function lastPage(entries: AsyncIterable<Entry>, limit: number, claim: Claim): Promise<Page> {
  const kept: Entry[] = [];
  let [size, count, more] = [0, 0, false];
  for await (const entry of entries) {
    kept.push(entry);
    size += sizeOf(entry.records);
    count += entry.records.length;
    while (kept.length > 1 && (count > limit || size > PAGE_SIZE)) {
      const { records } = kept.shift()!;
      size -= sizeOf(records);
      count -= records.length;
      more = true;
    }
    claimFor(size, claim);
  }
  const records = kept.flatMap((entry) => entry.records);
  return { records, next_after: null, ...(more && { next_before: kept[0]!.sequence }) };
}

/** The records of the event at `anchor`, and up to `window` on each side. */
async function pageAround(entries: AsyncIterable<Entry>, anchor: number, window: number, claim: Claim): Promise<Page> {
  const found: string[] = [];
  let room = window;
  for await (const { sequence, records } of entries) {
    if (sequence > anchor && room <= 0) break;
    found.push(...(sequence > anchor ? records.slice(0, room) : records));
    if (sequence > anchor) room -= records.length;
    if (sequence < anchor) found.splice(0, found.length - window);
    const size = sizeOf(found);
    claimFor(size, claim);
    if (size > PAGE_SIZE && found.length > records.length)
      throw invalidRequest('This is too much for one answer. Ask for a smaller "window".');
  }
  return { records: found, next_after: null };
}

async function* everything(entries: AsyncIterable<Entry>): AsyncGenerator<string> {
  let [piece, separator] = ['{"data":[', ''];
  for await (const { records } of entries) {
    piece += separator + records.join(',');
    separator = ',';
    if (piece.length < PIECE_SIZE) continue;
    yield piece;
    piece = '';
  }
  yield `${piece}],"next_after":null}`;
}

function asJson({ records, next_after, next_before }: Page, descending: boolean): string {
  const ordered = descending ? [...records].reverse() : records;
  return `{"data":[${ordered.join(',')}],${JSON.stringify({ next_after, next_before }).slice(1)}`;
}

/** What goes past a page's size is one event, which was claimed as it was read. */
export function claimFor(size: number, claim: Claim): void {
  claim.growTo(COPY_COST * Math.min(size, PAGE_SIZE));
}

function sizeOf(records: string[]): number {
  return records.reduce((sum, { length }) => sum + length, 0);
}
