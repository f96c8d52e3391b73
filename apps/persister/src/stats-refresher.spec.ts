import { jest } from '@jest/globals';
import type { Health, Logger } from '#libs/runtime';
import type { Store } from '#libs/store';
import type { Persister } from './persister.js';
import { StatsRefresher } from './stats-refresher.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

/** The seconds at which steps begin. `dueIn` has what the first steps answer; after them nothing is due. */
async function stepsWithin(seconds: number, persister: object, dueIn: number[] = []) {
  const [steps, start] = [[] as number[], performance.now()];
  const transaction = async () => (steps.push(Math.floor((performance.now() - start) / 1000)), dueIn.shift());
  const health = { watch: (_: string, step: unknown) => step, unblocked() {} } as unknown as Health;
  const refresher = new StatsRefresher(
    {} as Logger,
    { transaction } as unknown as Store,
    persister as Persister,
    health,
  );
  refresher.onApplicationBootstrap();
  await jest.advanceTimersByTimeAsync(seconds * 1000 + 500);
  refresher.onModuleDestroy();
  return steps;
}

test('at rest it looks every five seconds', async () => {
  expect(await stepsWithin(12, { batches: 0 })).toEqual([0, 5, 10]);
});

test('it goes on while work is due, and comes back when more is', async () => {
  expect(await stepsWithin(8, { batches: 0 }, [0, 0, 1_500])).toEqual([0, 0, 0, 2, 7]);
});

test('it looks within a second of a stored batch', async () => {
  const persister = { batches: 0 };
  setTimeout(() => persister.batches++, 1_500);
  expect(await stepsWithin(6, persister)).toEqual([0, 2]);
});

test('during a backlog it takes one step in 30 seconds, and catches up afterwards', async () => {
  const persister = { batches: 0, hasBacklog: true };
  setTimeout(() => (persister.hasBacklog = false), 40_500);
  expect(await stepsWithin(42, persister, [0, 0, 0])).toEqual([0, 30, 41, 41]);
});
