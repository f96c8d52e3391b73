import { jest } from '@jest/globals';
import { loadPage } from './pages.js';

test('a load that is given up takes back its problem', async () => {
  jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  const timeout = new AbortController();
  const problems: unknown[] = [];
  const onProblem = (problem?: Error) => (problems.push(problem?.message), timeout.abort());
  const down = () => Promise.reject(new TypeError('fetch failed'));
  await expect(loadPage(down, { chatId: 'c', before: 'end', onProblem }, timeout.signal)).rejects.toThrow('aborted');
  expect(problems).toEqual([expect.stringContaining('fetch failed'), undefined]);
});
