import type { RunOptions } from '#libs/events';
import { exceededLimit } from './time-limits.js';

const START = Date.parse('2026-01-15T10:00:00Z');

function timeoutError(
  options: RunOptions,
  { age = 0, silence = 0, reachableFor = 1000, overHttp = false, apiUpFor = 0, heardAgo = 0 },
) {
  const now = START + age * 1000;
  const state = { sequence: 1, status: 'running' as const, created_at: '1999-01-01T00:00:00Z', options };
  return exceededLimit(
    { state, time: now - silence * 1000, position: 1 },
    { began: START, overHttp },
    {
      api: { seconds: apiUpFor, secondsSinceSign: heardAgo },
      now,
      reachableFor,
      defaultMaxDuration: 3600,
    },
  )?.code;
}

test.each<[RunOptions, Parameters<typeof timeoutError>[1], string | undefined]>([
  [{}, { age: 3599, silence: 3599 }, undefined],
  [{}, { age: 3601 }, 'max_duration_exceeded'],
  [{ max_duration: 7200 }, { age: 3601 }, undefined],
  [{ session: true }, { age: 1e7, silence: 1e7 }, undefined],
  [{ session: true, max_duration: 60 }, { age: 61 }, 'max_duration_exceeded'],
  [{ idle_timeout: 20 }, { age: 100, silence: 19 }, undefined],
  [{ idle_timeout: 20 }, { age: 100, silence: 21 }, 'idle_timeout'],
  [{ idle_timeout: 20 }, { age: 100, silence: 90, reachableFor: 19 }, undefined],
  [{ idle_timeout: 600 }, { age: 900, silence: 601, reachableFor: 21 }, 'idle_timeout'],
  [{ idle_timeout: 20 }, { silence: 900, overHttp: true }, undefined],
  [{ idle_timeout: 20 }, { silence: 921, overHttp: true }, 'idle_timeout'],
  [{ idle_timeout: 20 }, { silence: 90, overHttp: true, apiUpFor: 19 }, undefined],
  [{ idle_timeout: 20 }, { silence: 90, overHttp: true, apiUpFor: 20 }, 'idle_timeout'],
  [{ idle_timeout: 1 }, { silence: 1.5, overHttp: true, apiUpFor: 99, heardAgo: 1.4 }, undefined],
  [{ max_duration: 60 }, { age: 61, overHttp: true }, 'max_duration_exceeded'],
])('%j at %j gives %s', (options, moment, code) => expect(timeoutError(options, moment)).toBe(code));
