import { jest } from '@jest/globals';
import { createHttp } from './http.js';
import { SharedStream } from './shared-stream.js';

afterEach(() => jest.useRealTimers());

test('a listener that comes back before the connection is renewed misses nothing', async () => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
  let body;
  const send = async (sequence: number) => {
    body.enqueue(new TextEncoder().encode(`data: {"run_id":"run","sequence":${sequence}}\n\n`));
    await new Promise(setImmediate);
  };
  const fetch = jest.fn(async () => new Response(new ReadableStream({ start: (given) => void (body = given) })));
  const stream = new SharedStream(createHttp({ fetch }), '');
  const seen: number[] = [];
  const onEvents = (events) => seen.push(...events.map(({ sequence }) => sequence));
  const listener = { runId: 'run', cursor: 0, onEvents, onEnd: () => undefined };

  let leave = stream.add(listener);
  await jest.advanceTimersByTimeAsync(10);
  await send(1);
  leave();
  await send(2);
  leave = stream.add(listener);
  await send(3);
  await jest.advanceTimersByTimeAsync(10);
  expect([seen, fetch.mock.lastCall![0]]).toEqual([[1], expect.stringContaining('after=1&')]);
  leave();
  await jest.advanceTimersByTimeAsync(10);
});
