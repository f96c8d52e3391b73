// This module stores the delta events from events.ts, many to a row, and reads them back one by one.
import {
  BARE_TEXT,
  countEvents,
  idOf,
  keyText,
  lastSequenceOf,
  messageOfDelta,
  sizeOf,
  StoredDeltas,
  type RunKey,
} from '#libs/events';
import type { JsonObject, StoredEvent, StoredItem } from '#libs/events';
import { packPieces, unpackPieces } from './delta-packing.js';
import { queryableJson, queryableText } from './queryable.js';
import type { Sql } from './sql.js';

/**
 * Part of the stored format: a row never crosses a multiple of this many sequences, so a reader knows where
 * the rows that concern it begin, however messages interleave. Rewriting a row of this size is cheap.
 */
export const SPAN = 128;
/** A row this large takes no more deltas. */
const FULL_ROW = 128 * 1024;
/** With this many deltas to a new row, adding them to a stored row would save little space and cost a rewrite. */
const WORTH_A_ROW = 24;
/** No row reaches across an event of these types, since the view `messages` tells texts apart by them. */
export const BREAKS = [
  'tool.input.started',
  'tool.started',
  'message.received',
  'message.completed',
  'reasoning.completed',
];
const STARTS_MID_CHARACTER = /^[\udc00-\udfff]/;

/** The last sequence of the span before the one that holds `sequence`. */
function spanStart(sequence: number): number {
  return Math.floor((sequence - 1) / SPAN) * SPAN;
}

interface DeltaRow {
  key: RunKey;
  type: string;
  message: string;
  events: StoredItem[];
  size: number;
  /** Whether it may continue a row that is already stored. */
  continues: boolean;
  stored?: StoredRow;
}

interface StoredRow {
  first_sequence: number;
  text: string;
  unpacked_size: number;
  pieces: Buffer;
}

/**
 * Each run's deltas must follow what is stored of it, in order, and the caller must hold the run's lock. The events of
 * `BREAKS` come along in their places, and are stored already.
 */
export async function insertDeltas(sql: Sql, deltasByRun: Map<RunKey, StoredItem[]>): Promise<void> {
  // New rows go first: they fit the page before the old row's dead version is on it, and would not after.
  const rows = [...deltasByRun].flatMap(([key, deltas]) => groupIntoRows(key, deltas).reverse());
  if (rows.length === 0) return;
  await findStored(
    sql,
    rows.filter(({ continues }) => continues),
  );
  const packed = rows.map(({ events, stored }) => packPieces(events, stored?.pieces));
  let offset = 1;
  const offsets = packed.map(({ length }) => (offset += length) - length);
  // The packed rows travel as one binary parameter: in an array they would be written out in hex.
  await sql.query(
    `INSERT INTO runfeed.deltas (run_id, type, message, first_sequence, last_sequence, text, unpacked_size, pieces)
     SELECT run_id, type, message, first, last, text, size, substring($10::bytea FROM start FOR length)
     FROM unnest($1::text[], $2::text[], $3::jsonb[], $4::bigint[], $5::bigint[], $6::text[], $7::int[], $8::int[], $9::int[])
       AS given (run_id, type, message, first, last, text, size, start, length)
     ON CONFLICT (run_id, first_sequence) DO UPDATE
       SET last_sequence = excluded.last_sequence, text = excluded.text,
           unpacked_size = excluded.unpacked_size, pieces = excluded.pieces`,
    [
      ...messageColumns(rows),
      rows.map(({ events, stored }) => stored?.first_sequence ?? events[0]!.sequence),
      rows.map(({ events }) => lastSequenceOf(events.at(-1)!)),
      rows.map(textOf),
      rows.map(({ size, stored }) => size + (stored?.unpacked_size ?? 0)),
      offsets,
      packed.map(({ length }) => length),
      Buffer.concat(packed),
    ],
  );
}

/** The deltas after a sequence, in no order; about `size` characters of them, the very next one included. */
export async function selectDeltas(
  sql: Sql,
  key: RunKey,
  after: number,
  through: number,
  size: number,
  largest: number,
): Promise<StoredEvent[]> {
  const rows = await sql.query<{ type: string; pieces: Buffer }>(
    `SELECT type, pieces
     FROM (SELECT type, pieces, first_sequence, unpacked_size,
                  sum(unpacked_size) OVER (ORDER BY first_sequence) - unpacked_size AS before
           FROM runfeed.deltas
           WHERE run_id = $1 AND first_sequence > $2 AND first_sequence <= $4 AND last_sequence > $3) AS page
     WHERE (before < $5 OR first_sequence <= $3 + 1) AND unpacked_size <= $6`,
    [key, spanStart(after + 1), after, through, size, largest],
  );
  return rows
    .flatMap(({ type, pieces }) => unpackPieces(idOf(key), type, pieces))
    .filter(({ sequence }) => sequence > after);
}

/** Cuts packs so that each part fits a row: at the ends of spans, and into single deltas if these are large. */
function cutToFit(deltas: StoredItem[]): StoredItem[] {
  const parts: StoredItem[] = [];
  for (const item of deltas) {
    if (!(item instanceof StoredDeltas)) {
      parts.push(item);
      continue;
    }
    const { sequence, pack } = item;
    for (let start = 0, end; start < pack.count; start = end) {
      end = spanStart(sequence + start) + SPAN + 1 - sequence;
      if (pack.slice(start, end).size > FULL_ROW) end = start + 1;
      parts.push(new StoredDeltas(sequence + start, pack.slice(start, end)));
    }
  }
  return parts;
}

function messageOf(key: RunKey, item: StoredItem): JsonObject | undefined {
  if (!(item instanceof StoredDeltas)) return messageOfDelta(item);
  const { before, after } = item.pack.shape;
  if (before === BARE_TEXT.before && after === BARE_TEXT.after) return undefined;
  return messageOfDelta(item.pack.slice(0, 1).toEvents(idOf(key), item.sequence)[0]!);
}

function textIn(item: StoredItem): string {
  return item instanceof StoredDeltas ? item.pack.texts.join('') : (item.dataText ?? '');
}

function groupIntoRows(key: RunKey, deltas: StoredItem[]): DeltaRow[] {
  const rows: DeltaRow[] = [];
  const open = new Map<string, DeltaRow>();
  const firstSpan = spanStart(deltas[0]?.sequence ?? 1);
  let span = firstSpan;
  let row: DeltaRow | undefined;
  let lastFields: JsonObject | undefined;
  let message = '{}';
  for (const delta of cutToFit(deltas)) {
    if (BREAKS.includes(delta.type)) {
      open.clear();
      row = undefined;
      continue;
    }
    if (delta.sequence > span + SPAN) {
      span = spanStart(delta.sequence);
      open.clear();
      row = undefined;
    }
    const { type } = delta;
    const fields = messageOf(key, delta);
    if (fields !== lastFields) message = fields ? queryableJson(fields) : '{}';
    lastFields = fields;
    if (row?.type !== type || row.message !== message) row = open.get(type + message);
    if (!row || row.size >= FULL_ROW) {
      row = { key, type, message, events: [], size: 0, continues: !row && span === firstSpan };
      rows.push(row);
      open.set(type + message, row);
    }
    row.events.push(delta);
    row.size += sizeOf(delta);
  }
  if (countEvents(deltas) >= rows.length * WORTH_A_ROW)
    for (const each of rows) each.continues &&= STARTS_MID_CHARACTER.test(textIn(each.events[0]!));
  return rows;
}

/** It looks a span further back than it must: reading that row makes Postgres reclaim its dead versions. */
async function findStored(sql: Sql, rows: DeltaRow[]): Promise<void> {
  if (rows.length === 0) return;
  const stored = await sql.query<StoredRow & { index: number }>(
    `SELECT index, first_sequence, text, unpacked_size, pieces
     FROM unnest($1::text[], $2::text[], $3::jsonb[], $4::bigint[], $6::bigint[])
         WITH ORDINALITY AS given (run_id, type, message, span, next, index),
       LATERAL (SELECT first_sequence, last_sequence, text, unpacked_size, pieces, kept_sequences FROM runfeed.deltas
                WHERE run_id = given.run_id AND first_sequence > given.span - ${SPAN} AND type = given.type AND message = given.message
                ORDER BY first_sequence DESC LIMIT 1) AS latest
     WHERE unpacked_size < $5 AND first_sequence > given.span AND kept_sequences IS NULL
       AND CASE WHEN given.next = last_sequence + 1 THEN true ELSE NOT EXISTS (
         SELECT FROM runfeed.events
         WHERE run_id = given.run_id AND sequence > last_sequence AND sequence < given.next AND type = ANY($7)) END`,
    [
      ...messageColumns(rows),
      rows.map(({ events }) => spanStart(events[0]!.sequence)),
      FULL_ROW,
      rows.map(({ events }) => events[0]!.sequence),
      BREAKS,
    ],
  );
  // To jsonb 1 and 1.0 are equal, so two of our rows can find the same stored one.
  const taken = new Set<string>();
  for (const found of stored) {
    const row = rows[found.index - 1]!;
    const rowKey = `${found.first_sequence} ${keyText(row.key)}`;
    if (taken.has(rowKey)) continue;
    taken.add(rowKey);
    row.stored = found;
  }
}

function textOf({ key, type, events, stored }: DeltaRow): string {
  const join = (deltas: StoredItem[]): string => deltas.map(textIn).join('');
  // Half an emoji was stored as U+FFFD, and its other half may be here now.
  const before = stored?.text.endsWith('\ufffd') ? join(unpackPieces(idOf(key), type, stored.pieces)) : stored?.text;
  return queryableText((before ?? '') + join(events));
}

function messageColumns(rows: DeltaRow[]): unknown[] {
  return [rows.map(({ key }) => key), rows.map(({ type }) => type), rows.map(({ message }) => message)];
}
