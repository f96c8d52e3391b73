import { jest } from '@jest/globals';
import { loadSettings } from '#libs/runtime';
import { planRetry } from './retry-plan.js';

beforeEach(() => jest.spyOn(Math, 'random').mockReturnValue(0));
afterEach(() => jest.restoreAllMocks());

test.each([
  [{ attempt: 1, retryAfter: 0, throttledFor: 0 }, true, 300],
  [{ attempt: 2, retryAfter: 0, throttledFor: 0 }, true, undefined],
  [{ attempt: 1, retryAfter: 2, throttledFor: 0 }, false, 2],
  [{ attempt: 2, retryAfter: 2, throttledFor: 899 }, false, 2],
  [{ attempt: 1, retryAfter: 2, throttledFor: 900 }, true, 300],
  [{ attempt: 1, retryAfter: 600, throttledFor: 900 }, true, 600],
  [{ attempt: 2, retryAfter: 2, throttledFor: 900 }, true, undefined],
])('after %j, uses an attempt: %s, and waits %s', (failure, usesAttempt, wait) => {
  expect(planRetry([300], failure)).toEqual({ usesAttempt, wait });
});

test('by default the last attempt comes before the endpoint is disabled', () => {
  jest.spyOn(Math, 'random').mockReturnValue(1);
  const { webhookRetrySchedule: schedule, webhookDisableAfter } = loadSettings({});
  const waits = schedule.map((_, n) => planRetry(schedule, { attempt: n + 1, retryAfter: 0, throttledFor: 0 }).wait!);
  expect(waits.reduce((sum, wait) => sum + wait)).toBeLessThan(webhookDisableAfter);
});
