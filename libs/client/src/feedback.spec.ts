import { jest } from '@jest/globals';
import { createClient } from './client.js';

test('a rating that gets no answer is taken back, and the next is sent', async () => {
  const timeout = new AbortController();
  jest.spyOn(AbortSignal, 'timeout').mockReturnValueOnce(timeout.signal);
  const fetch = async (_url, { body, signal }) => {
    if (!body?.includes('lost')) return Response.json({ data: [] });
    timeout.abort();
    return signal?.aborted ? Promise.reject(signal.reason) : new Promise(() => undefined);
  };
  const ratings = createClient({ fetch }).ratings('c');
  const leave = ratings.subscribe(() => undefined);
  expect(await Promise.all([ratings.rate('r', 'lost', 1), ratings.rate('r', 'next', 0)])).toEqual([false, true]);
  expect(ratings.getSnapshot().scores).toEqual({ next: 0 });
  leave();
});
