// These tests say which requests a feed makes. python/tests/test_batching.py asks the same of Python's emitter.
import { readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { retryPause } from '#libs/api';
import { RunfeedError } from '#libs/events';
import { Feed } from '../feed.js';
import { DELTA_BYTES } from './batch.js';
import * as batcher from './batcher.js';
import { ByteBudget } from './byte-budget.js';

const { REQUESTS_IN_FLIGHT, REQUEST_RUNS, LARGE_BATCH_BYTES, SLOW_REQUESTS_IN_FLIGHT } = batcher;
const STORED = { last: 1, ignored: 0 };
const DOWN = new RunfeedError('unavailable', 'Down.');

let feed: Feed;
let requests: { runs: string[]; answer(outcome?): void }[];
let onRequest: (request) => void;

beforeEach(() => {
  requests = [];
  onRequest = () => undefined;
  const send = (batches, onOutcome) =>
    new Promise<void>((resolve) => {
      const answer = (outcome = STORED) => resolve(batches.forEach((_, index) => onOutcome(index, outcome)));
      requests.push({ runs: batches.map(({ runId }) => runId), answer });
      onRequest(requests.at(-1));
    });
  const channel = { check: async () => [], listen: async () => undefined };
  feed = new Feed({ send, channel, close: async () => undefined }, new ByteBudget(), {});
});
afterEach(() => feed.close(0).catch(() => undefined));

const ids = (count: number, prefix = 'r') => Array.from({ length: count }, (_, index) => prefix + index);
const sent = () => nextTurn().then(() => nextTurn().then(() => requests.map(({ runs }) => runs)));

test('the limits are those that both emitters share', () => {
  const pause = retryPause(new RunfeedError('unavailable', '', { retry_after: 1e9 }), 1);
  expect({ ...batcher, DELTA_BYTES, LONGEST_RETRY_AFTER_SECONDS: pause / 1000 }).toMatchObject(
    JSON.parse(readFileSync('test/scenarios/batching.json', 'utf8')),
  );
});

test('what is emitted in one turn leaves in one request, as far as it has room', async () => {
  const all = ids(REQUEST_RUNS + 1);
  for (const id of all) await Promise.resolve(feed.attach(id).text('a'));
  expect(await sent()).toEqual([all.slice(0, -1), all.slice(-1)]);
});

test('tokens leave at once while a request is free, then gather until one returns', async () => {
  const all = ids(REQUESTS_IN_FLIGHT + 3);
  for (const id of all) {
    feed.attach(id).text('a');
    await sent();
  }
  expect(await sent()).toEqual(all.slice(0, -3).map((id) => [id]));
  requests.at(-1).answer();
  expect((await sent()).slice(REQUESTS_IN_FLIGHT)).toEqual([all.slice(-3)]);
});

test('backlogs that get no answer hold up no other run', async () => {
  for (const id of ids(20)) {
    const run = feed.attach(id);
    for (let count = 0; count < 6; count++) run.text('x'.repeat(LARGE_BATCH_BYTES));
  }
  feed.attach('small').text('a');
  expect(await sent()).toEqual([['small'], ...ids(SLOW_REQUESTS_IN_FLIGHT).map((id) => [id])]);
});

test('runs that failed one by one are retried together, and apart from the others', async () => {
  const all = ids(200);
  const seen = new Set<string>();
  const retried: string[][] = [];
  const allRetried = new Promise<void>((resolve) => {
    onRequest = ({ runs, answer }) => {
      const isRetry = seen.has(runs[0]);
      if (isRetry) retried.push(runs);
      for (const id of runs) seen.add(id);
      queueMicrotask(() => answer(isRetry ? STORED : DOWN));
      if (retried.flat().length >= all.length) resolve();
    };
  });
  for (const id of all) {
    feed.attach(id).text('a');
    await nextTurn();
  }
  await allRetried;
  expect(retried.flat().sort()).toEqual(all.sort());
  expect(retried.length).toBeLessThan(all.length / 4);
});

test('a context that deltas share counts against the buffer once', () => {
  const run = feed.attach('a', { context: { thread_id: 'x'.repeat(200) } });
  expect(() => {
    for (let count = 0; count < 250_000; count++) run.text('word ');
  }).not.toThrow();
});
