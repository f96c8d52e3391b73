import { jest } from '@jest/globals';
import { ClientError } from '../error.js';
import { RUN_START_TIMEOUT_MS } from './retry.js';
import { RunChunks } from './run-chunks.js';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] }));
afterEach(() => jest.useRealTimers());

/** Reads a run that a token for labels is refused until its worker starts. */
function readQueued(queuedMs: number) {
  const begins = Date.now() + queuedMs;
  const chunks: object[] = [];
  const http = async () => {
    if (Date.now() < begins) throw new ClientError({ status: 403 });
    return new Response('id: 1\ndata: {"type":"start"}\n\ndata: [DONE]\n\n');
  };
  return new RunChunks(http, 'run')
    .read((chunk) => chunks.push(chunk))
    .then(
      () => chunks,
      (error: unknown) => error,
    );
}

test.each([1, 10])('a run that is queued for %d minutes reaches its page', async (minutes) => {
  const read = readQueued(minutes * 60_000);
  await jest.advanceTimersByTimeAsync(minutes * 60_000 + 5_000);
  expect(await read).toEqual([{ type: 'start' }]);
});

test('a run that never begins is reported', async () => {
  const read = readQueued(Infinity);
  await jest.advanceTimersByTimeAsync(RUN_START_TIMEOUT_MS + 5_000);
  expect(await read).toMatchObject({ status: 403 });
});
