const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

let millisecond = 0;
let timePart = '';
let randomPart = '';
let counter = 0x10000;

/** The first 14 characters of a UUIDv7 made at this time. */
export function uuidTimePart(time: number): string {
  const hex = time.toString(16).padStart(12, '0');
  return `${hex.slice(0, 8)}-${hex.slice(8)}-`;
}

/**
 * A UUIDv7 whose last 16 bits count up under 58 random ones. Neighbouring ids then differ in a few bytes,
 * which is what lets Postgres keep the id of every delta almost for free. Ids are unique, not secret.
 */
export function newEventId(now: number = Date.now()): string {
  if (now !== millisecond) {
    millisecond = now;
    timePart = uuidTimePart(now);
  }
  if (counter > 0xffff) {
    counter = 0;
    randomPart = `7${crypto.randomUUID().slice(15, 32)}`;
  }
  const count = counter++;
  return timePart + randomPart + HEX[count >> 8] + HEX[count & 0xff];
}
