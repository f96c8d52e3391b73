import { parseRetryAfter } from './retry-after.js';

test.each([
  ['120', 120],
  ['Thu, 15 Jan 2026 10:00:30 GMT', 30],
  ['Thu, 15 Jan 2026 09:00:00 GMT', 1],
  ['0', 1],
  ['999999', 3600],
  ['-5', 0],
  ['soon', 0],
  [undefined, 0],
])('Retry-After: %s is %i seconds', (header, seconds) => {
  expect(parseRetryAfter(header, Date.parse('2026-01-15T10:00:00Z'))).toBe(seconds);
});
