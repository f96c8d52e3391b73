import { jest } from '@jest/globals';
import { Health } from './health.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

test('a task is blocked from when its step has hung for 20 seconds until that ends', async () => {
  const health = new Health();
  void health.watch('storing', new Promise((resolve) => setTimeout(resolve, 30_000)));
  await jest.advanceTimersByTimeAsync(19_000);
  expect(health.report().blocked).toEqual([]);
  await jest.advanceTimersByTimeAsync(2_000);
  expect(health.report().blocked).toEqual(['storing: no progress for over 20 seconds']);
  await jest.advanceTimersByTimeAsync(10_000);
  expect(health.report().blocked).toEqual([]);
  health.close();
});
