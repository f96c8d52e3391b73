// This module makes the ids of events.

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

let millisecond = 0;
let randomPart = '';
/** All of an id but the counter. */
let start = '';
let counter = 0x10000;

/** The first 14 characters of a UUIDv7 made at this time. */
export function uuidTimePart(time: number): string {
  const high = Math.floor(time / 0x10000);
  return `${hex16(high >>> 16)}${hex16(high & 0xffff)}-${hex16(time - high * 0x10000)}-`;
}

/**
 * A UUIDv7 whose last 16 bits count up under 58 random ones. Neighbouring ids then differ in a few bytes,
 * which is what lets Postgres keep the id of every delta almost for free. Ids are unique, not secret.
 */
export function newEventId(now: number = Date.now()): string {
  if (now !== millisecond || counter > 0xffff) {
    if (counter > 0xffff) [counter, randomPart] = [0, `7${crypto.randomUUID().slice(15, 32)}`];
    millisecond = now;
    // Joining makes one flat string, where adding would leave a tree to be walked for every event.
    start = [uuidTimePart(now), randomPart].join('');
  }
  return start + hex16(counter++);
}

function hex16(bits: number): string {
  return HEX[bits >> 8]! + HEX[bits & 0xff]!;
}
