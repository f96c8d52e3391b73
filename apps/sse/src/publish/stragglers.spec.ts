import { jest } from '@jest/globals';
import { allButStragglers } from './stragglers.js';

const never = new Promise<boolean>(() => undefined);
beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

test.each([
  ['a success', true, 1],
  ['only a refusal', false, 0],
])('a write that hangs beside %s', async (_, succeeded, answers) => {
  const answer = jest.fn();
  void allButStragglers([Promise.resolve(succeeded), never], 100).then(answer);
  await jest.advanceTimersByTimeAsync(99);
  expect(answer).not.toHaveBeenCalled();
  await jest.advanceTimersByTimeAsync(1_000);
  expect(answer).toHaveBeenCalledTimes(answers);
});
