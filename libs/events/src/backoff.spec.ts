import { backoffPause } from './backoff.js';

test.each([
  [1, 50],
  [2, 100],
  [4, 400],
  [7, 2_000],
  [5_000, 2_000],
])('after %i failures the pauses are spread over the upper half of %i ms', (failures, limit) => {
  const pauses = Array.from({ length: 200 }, () => backoffPause({ first: 50, longest: 2_000 }, failures));
  expect(Math.min(...pauses)).toBeGreaterThanOrEqual(limit / 2);
  expect(Math.max(...pauses)).toBeLessThanOrEqual(limit);
  expect(new Set(pauses).size).toBeGreaterThan(100);
});
