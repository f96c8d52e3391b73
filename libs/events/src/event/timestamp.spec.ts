import fc from 'fast-check';
import { isoTime, normalizeTimestamp, timeOf } from './timestamp.js';

test('every spelling of an instant gives the same text', () => {
  const property = fc.property(
    fc.integer({ min: 1e12, max: 4e12 }),
    fc.integer({ min: -48, max: 56 }),
    (time, quarters) => {
      const minutes = Math.abs(quarters * 15);
      const [hh, mm] = [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, '0'));
      const local = new Date(time + quarters * 15 * 60_000).toISOString().slice(0, -1) + (quarters < 0 ? '-' : '+');
      const spellings = [
        time,
        time / 1000,
        `${time}`,
        new Date(time),
        `${local}${hh}:${mm}`,
        `${local.replace('T', ' ')}${hh}${mm}`,
      ];
      expect(new Set(spellings.map((spelling) => normalizeTimestamp(spelling)))).toEqual(
        new Set([new Date(time).toISOString()]),
      );
    },
  );
  fc.assert(property, { seed: 3, numRuns: 500 });
});

test('keeps microseconds', () => {
  expect(normalizeTimestamp('2026-01-15T10:30:05.123456+00:00')).toBe('2026-01-15T10:30:05.123456Z');
  expect(normalizeTimestamp(1768473005.123456)).toBe('2026-01-15T10:30:05.123456Z');
});

test.each([
  ['2026-01-15T10:30:05', /no time zone/],
  ['01/02/2026', /must be ISO 8601/],
  ['2026-02-30T00:00:00Z', /must be ISO 8601/],
  [1768473005123456, /must be ISO 8601/],
  [true, /must be ISO 8601/],
])('refuses %p', (value, cause) => expect(() => normalizeTimestamp(value)).toThrow(cause));

test('times are written and read as Date does it, in whatever order they come', () => {
  const near = fc.integer({ min: -1500, max: 1500 });
  const times = fc.array(fc.oneof(near, fc.integer({ min: -62135596800000, max: 253402300799999 })));
  const property = fc.property(times, times, (written, read) => {
    written.forEach((time, index) => {
      expect(isoTime(time)).toBe(new Date(time).toISOString());
      const other = read[index] ?? time;
      expect(timeOf(new Date(other).toISOString().replace('Z', '987Z'))).toBe(other);
    });
  });
  fc.assert(property, { seed: 20260115 });
});

test('a timestamp in the same second as the one before is checked all the same', () => {
  for (const same of ['2026-01-15T10:30:05.120Z', '2026-01-15T10:30:05.999Z'])
    expect(normalizeTimestamp(same)).toBe(same);
  expect(normalizeTimestamp('2026-01-15T10:30:05.1Z')).toBe('2026-01-15T10:30:05.100Z');
  expect(normalizeTimestamp('2026-01-15T10:30:05.120+01:00')).toBe('2026-01-15T09:30:05.120Z');
  expect(() => normalizeTimestamp('2026-01-15T10:30:05.12xZ')).toThrow('ISO 8601');
});
