import { jest } from '@jest/globals';
import { NEVER } from 'rxjs';
import { Reaper } from './reaper.js';

const NOW = Date.parse('2026-01-15T10:00:00Z');
/** The last position of each of the log's streams. */
const LOG = [50, 70];

/** The persister's position in a stream, and how many milliseconds ago the record there was logged. */
type Mark = [position: number, age: number];

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

/** Runs a reaper until it asks Postgres for overdue runs, and gives how far back it set the clock of each limit. */
async function allowances(marks: Mark[], positions = LOG) {
  let asked: unknown[] = [];
  const query = async (text: string, values: unknown[]) => {
    if (text.includes('consumer_positions'))
      return marks.map(([position, age], stream) => ({ stream, position, time: NOW - age }));
    if (!values) return [{ limited: true }];
    asked = values;
    return [];
  };
  const log = {
    connectivity: NEVER,
    heartbeats: { heard: () => NEVER },
    status: async () => positions.map((position) => ({ position, now: NOW })),
  };
  const reaper = new Reaper(
    { maxRunDuration: 3600 } as never,
    {} as never,
    log as never,
    { query } as never,
    { add() {} } as never,
    { unblocked() {} } as never,
    {} as never,
  );
  reaper.onApplicationBootstrap();
  await jest.advanceTimersByTimeAsync(2_000);
  reaper.onModuleDestroy();
  const [duration, idle] = asked.filter((value) => value instanceof Date).map((time) => NOW - time.getTime());
  return { duration, idle };
}

describe('silence is counted only up to what Postgres has, and a duration up to the present', () => {
  const current: Mark = [50, 60_000];

  test.each<[string, Mark[], number]>([
    ['it has all of a quiet log', [current, [70, 60_000]], 0],
    ['it got ahead while the log was asked', [current, [71, 5_000]], 0],
    ['it is behind in one stream', [current, [69, 4_000]], 4_000],
    [
      'it is behind in both',
      [
        [49, 7_000],
        [69, 4_000],
      ],
      7_000,
    ],
    ['it is too far behind to wait for', [current, [1, 60_000]], 10_000],
    ['it has read nothing of a stream', [current], 10_000],
    [
      "its record is later than the reaper's last look at the clock",
      [
        [49, -500],
        [69, -500],
      ],
      0,
    ],
  ])('when %s', async (_, marks, idle) => expect(await allowances(marks)).toEqual({ duration: 0, idle }));

  test('when a stream that it has never read is empty', async () => {
    expect(await allowances([current], [50, 0])).toEqual({ duration: 0, idle: 0 });
  });
});
