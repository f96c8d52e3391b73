// This module defines the lines that follow a record's header: one for an event, or one for a pack of deltas.
import { BARE_TEXT, countEvents, isDelta, isIdEnd, isName, LAST_TIME, PackedDeltas } from '#libs/events';
import { StoredDeltas, StoredEvent, type DraftOrPack, type StoredItem } from '#libs/events';

export function encodeBody(items: readonly DraftOrPack[]): string {
  const lines = items.map((item) => (item instanceof PackedDeltas ? encodePack(item) : item.text));
  // An older emitter passes over a record whose lines and count disagree. It would take a pack for an event.
  if (lines.length === countEvents(items) && items.some((item) => item instanceof PackedDeltas)) lines.push('');
  return lines.join('\n');
}

/** Numbers the events from `sequence`. Throws SyntaxError. */
export function decodeBody(body: string, sequence: number): StoredItem[] {
  const items: StoredItem[] = [];
  for (const line of body.split('\n')) {
    if (line === '') continue;
    const pack = line.startsWith('[') ? decodePack(line) : undefined;
    items.push(pack ? new StoredDeltas(sequence, pack) : new StoredEvent(sequence, line));
    sequence += pack?.count ?? 1;
  }
  return items;
}

function encodePack({ shape: { type, before, after }, ids, steps, texts }: PackedDeltas): string {
  const isBare = before === BARE_TEXT.before && after === BARE_TEXT.after;
  return JSON.stringify(isBare ? [type, ids, steps, texts] : [type, ids, steps, texts, before, after]);
}

function decodePack(line: string): PackedDeltas {
  const [type, ids, steps, texts, before = BARE_TEXT.before, after = BARE_TEXT.after] = JSON.parse(line) as unknown[];
  let time = 0;
  const times = Array.isArray(steps) ? steps.map((step) => (time += typeof step === 'number' ? step : NaN)) : [];
  const forEachTime = (list: unknown, isSound: (value: unknown) => value is string): list is string[] =>
    Array.isArray(list) && list.length === times.length && list.every(isSound);
  const isSound =
    isLine(type) &&
    isDelta(type) &&
    isLine(before) &&
    isLine(after) &&
    times.length > 0 &&
    times.every(isTime) &&
    forEachTime(texts, isString) &&
    (isIdEnd(ids) || forEachTime(ids, isName));
  if (!isSound) throw new SyntaxError(`Not a pack of deltas: ${line.slice(0, 80)}`);
  return new PackedDeltas({ type, before, after }, texts, times, ids);
}

function isTime(time: number): boolean {
  return Number.isInteger(time) && time >= 0 && time <= LAST_TIME;
}

function isString(value: unknown): value is string {
  return typeof value === 'string';
}

function isLine(value: unknown): value is string {
  return isString(value) && !value.includes('\n');
}
