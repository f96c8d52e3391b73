// This module makes the ids of events.

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

const ID_END = /^7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}$/;
const TIME_PART_LENGTH = 14;
const COUNTER_VALUES = 0x10000;

let randomPart = '';
let counter = COUNTER_VALUES;
/** Ids come in runs, which share their time and their random part. */
let latestTime = { high: NaN, text: '' };
let latestEnd = { end: '', start: '', number: 0 };

/** The first 14 characters of a UUIDv7 made at this time. */
export function uuidTimePart(time: number): string {
  const high = Math.floor(time / 0x10000);
  if (high !== latestTime.high) latestTime = { high, text: [hex16(high >>> 16), hex16(high & 0xffff), '-'].join('') };
  return `${latestTime.text}${hex16(time - high * 0x10000)}-`;
}

/**
 * A UUIDv7 whose last 16 bits count up under 58 random ones. Neighbouring ids then differ in a few bytes,
 * which is what lets Postgres keep the id of every delta almost for free. Ids are unique, not secret.
 */
export function newEventId(now: number = Date.now()): string {
  return uuidTimePart(now) + reserveIds(1);
}

/** Sets ids aside, and gives the end of the first: all that follows its time. `idAfter` gives the ends of the others. */
export function reserveIds(count: number): string {
  if (counter + count > COUNTER_VALUES) [counter, randomPart] = [0, `7${crypto.randomUUID().slice(15, 32)}`];
  const end = randomPart + hex16(counter & 0xffff);
  counter += count;
  return end;
}

/** It counts in the last 32 bits, so that more ids than the counter has values still differ. */
export function idAfter(end: string, steps: number): string {
  if (steps === 0) return end;
  if (end !== latestEnd.end) latestEnd = { end, start: end.slice(0, -8), number: parseInt(end.slice(-8), 16) };
  const number = latestEnd.number + steps;
  return latestEnd.start + hex16(number >>> 16) + hex16(number & 0xffff);
}

export function isIdEnd(value: unknown): value is string {
  return typeof value === 'string' && ID_END.test(value);
}

/** Nothing for an id that is no UUIDv7. */
export function idEndOf(id: string): string | undefined {
  const end = id.slice(TIME_PART_LENGTH);
  return isIdEnd(end) ? end : undefined;
}

function hex16(bits: number): string {
  return HEX[bits >> 8]! + HEX[bits & 0xff]!;
}
