// This module writes and reads the rows of events. The persister's events become rows here, except for deltas, which go
// on to deltas.ts. libs/reader reads them back.
import {
  isDelta,
  isWithdrawal,
  keyText,
  memberText,
  parseJson,
  StoredDeltas,
  StoredEvent,
  type RunKey,
  type StoredItem,
} from '#libs/events';
import { BREAKS, insertDeltas, selectDeltas } from './deltas.js';
import { fitsJsonb, queryableJson } from './queryable.js';
import { applyRetractions } from './retractions.js';
import type { Sql } from './sql.js';

const PAGE_EVENTS = 2048;
const PAGE_BYTES = 512 * 1024;
const ANY_SIZE = 2 ** 31 - 1;

/** A column travels as one text of lines, which unlike an array needs no escaping. No value holds a line break. */
const INSERT = `
  INSERT INTO runfeed.events (run_id, sequence, type, id, "timestamp", data, context, envelope)
  SELECT run_id, sequence::bigint, type, id, time::timestamptz, data::jsonb, nullif(context, '')::jsonb, envelope
  FROM ROWS FROM (${[1, 2, 3, 4, 5, 6, 7, 8].map((column) => `string_to_table($${column}, E'\\n')`).join(', ')})
    AS given (run_id, sequence, type, id, time, data, context, envelope)`;

/**
 * Does the work that needs no database, and gives the function that inserts. Each run's events must follow what is
 * stored of it by then, in order, and its caller must hold the run's lock.
 */
export function prepareInsert(eventsByRun: Map<RunKey, StoredItem[]>): (sql: Sql) => Promise<void> {
  const rows: string[][] = [];
  const deltasByRun = new Map<RunKey, StoredItem[]>();
  const retracting = new Map<RunKey, [first: number, last: number]>();
  for (const [key, events] of eventsByRun) {
    const deltas: StoredItem[] = [];
    for (const event of events) {
      if (event instanceof StoredDeltas || isDelta(event.type)) deltas.push(event);
      else rows.push(rowOf(key, event));
      if (BREAKS.includes(event.type)) deltas.push(event);
      if (isWithdrawal(event.type)) retracting.set(key, [events[0]!.sequence, event.sequence]);
    }
    deltasByRun.set(key, deltas);
  }
  const columns = rows[0]?.map((_, column) => rows.map((row) => row[column]).join('\n'));
  return async (sql) => {
    if (columns) await sql.query(INSERT, columns);
    await insertDeltas(sql, deltasByRun);
    for (const [key, [first, last]] of retracting) await applyRetractions(sql, key, first, last);
  };
}

function rowOf(key: RunKey, event: StoredEvent): string[] {
  const { type, id, timestamp, tail } = event.parts;
  const [data, context] = [memberText(tail, 'data'), memberText(tail, 'context')];
  return [keyText(key), String(event.sequence), type, id, timestamp, forJsonb(data), forJsonb(context), event.json];
}

function forJsonb(json = ''): string {
  return fitsJsonb(json) ? json : queryableJson(parseJson(json, Infinity));
}

/**
 * The events right after `after`, exactly as they were logged and without a gap; none if the next is not stored. They
 * end before one of more than `largest` bytes.
 */
export async function selectEvents(
  sql: Sql,
  key: RunKey,
  after: number,
  most = Infinity,
  largest = ANY_SIZE,
): Promise<StoredEvent[]> {
  const through = after + Math.min(most, PAGE_EVENTS);
  const [rows, deltas] = await Promise.all([
    sql.query<{ sequence: number; envelope: string }>(
      `SELECT sequence, envelope
       FROM (SELECT sequence, envelope, sum(octet_length(envelope)) OVER (ORDER BY sequence) - octet_length(envelope) AS before
             FROM runfeed.events WHERE run_id = $1 AND sequence > $2 AND sequence <= $3) AS page
       WHERE before < $4 AND octet_length(envelope) <= $5`,
      [key, after, through, PAGE_BYTES, largest],
    ),
    selectDeltas(sql, key, after, through, PAGE_BYTES, largest),
  ]);
  const others = rows.map(
    ({ sequence, envelope }) => new StoredEvent(sequence, envelope.slice(envelope.indexOf(',') + 1)),
  );
  const events = [...others, ...deltas].sort((a, b) => a.sequence - b.sequence);
  // Either query may have stopped early, or seen a later commit than the other.
  const gap = events.findIndex(({ sequence }, index) => sequence !== after + 1 + index);
  return gap === -1 ? events : events.slice(0, gap);
}

/** All of a run's stored events, a page at a time, up to at least the sequence `through`. */
export async function* eventPages(sql: Sql, key: RunKey, through: number): AsyncGenerator<StoredEvent[]> {
  for (let after = 0; after < through;) {
    const page = await selectEvents(sql, key, after);
    yield page;
    // Events that were set aside leave a gap.
    after = page.at(-1)?.sequence ?? Math.max(((await selectFirstAfter(sql, key, after)) ?? Infinity) - 1, after + 1);
  }
}

/** The first stored sequence past `after`. */
export async function selectFirstAfter(sql: Sql, key: RunKey, after: number): Promise<number | undefined> {
  const [row] = await sql.query<{ first: number | null }>(
    `SELECT least((SELECT min(sequence) FROM runfeed.events WHERE run_id = $1 AND sequence > $2),
                  (SELECT min(first_sequence) FROM runfeed.deltas WHERE run_id = $1 AND first_sequence > $2)) AS first`,
    [key, after],
  );
  // A row of deltas that began earlier may go on past it.
  const straddling = await selectDeltas(sql, key, after, after, PAGE_BYTES, ANY_SIZE);
  const first = Math.min(row?.first ?? Infinity, ...straddling.map(({ sequence }) => sequence));
  return first === Infinity ? undefined : first;
}
