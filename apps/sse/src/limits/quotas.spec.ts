import { jest } from '@jest/globals';
import { draftFromJson, newRunState, runKey } from '#libs/events';
import { Quotas } from './quotas.js';
import { TenantUsage } from './tenant-usage.js';

const NOTHING = { tenant: 't', bytes: 0, requests: 0, running: 0, stored: [] };
const event = (type: string, size = 0) => draftFromJson('a', { type, data: { text: 'x'.repeat(size) } });

/** Instances that report four times a second. Gives how many requests they let through and refuse in 20 seconds. */
function play(limit: number, offeredPerSecond: number[]) {
  const instances = offeredPerSecond.map(() => new TenantUsage('t', { requests_per_second: limit }));
  const counts = { admitted: 0, refused: 0 };
  let requests = 0;
  for (let now = 0; now < 20_000; now++) {
    instances.forEach((usage, index) => {
      if (now % (1000 / offeredPerSecond[index]) === 0) counts[usage.takeRequest(now) ? 'refused' : 'admitted']++;
      if ((now + 70 * index) % 250 !== 0) return;
      const report = usage.report();
      usage.settle(report, { ...NOTHING, requests: (requests += report.requests) }, now);
    });
  }
  return counts;
}

test('the rate holds over all instances together', () => {
  const { admitted } = play(100, [500, 500, 500]);
  expect(admitted).toBeGreaterThan(1_800);
  expect(admitted).toBeLessThan(2_400);
});

test('a tenant just within its rate is never refused, however unevenly it is spread', () => {
  expect(play(112, [100, 10, 1]).refused).toBe(0);
});

test('a run counts once on its way to Postgres', () => {
  const usage = new TenantUsage('t', { running_runs: 2 });
  const [a, b, c] = ['a', 'b', 'c'].map((id) => runKey('t', id));
  expect([a, a, b, c].map((key) => usage.takeRun(key))).toEqual([true, true, true, false]);
  usage.settle(usage.report(), { ...NOTHING, running: 1, stored: [a] });
  expect(usage.takeRun(c)).toBe(false);
  usage.settle(usage.report(), { ...NOTHING, running: 1, stored: [b] });
  expect(usage.takeRun(c)).toBe(true);
});

test('bytes come back at midnight, also without Postgres', () => {
  jest.useFakeTimers({ now: Date.parse('2030-01-01T23:59:59Z') });
  const usage = new TenantUsage('t', { bytes_per_day: 10 });
  usage.settle(usage.report(), { ...NOTHING, bytes: 10 });
  const before = usage.hasBytesLeft;
  jest.advanceTimersByTime(1_000);
  const after = usage.hasBytesLeft;
  jest.useRealTimers();
  expect([before, after]).toEqual([false, true]);
});

test('an ending takes past the limit neither a new run nor a bulk of events', () => {
  const usage = new TenantUsage('t', { bytes_per_day: 1 });
  usage.addBytes(1);
  const quotas = new Quotas({ of: () => usage } as never);
  const running = { state: newRunState(0), time: 0, position: 1 };
  const write =
    (run, ...events) =>
    () =>
      quotas.admission({ id: 'k', tenant: 't', scopes: [] }, runKey('t', 'a'), events)(run, events);
  expect(write(running, event('note', 500_000), event('run.completed', 5_000_000))).not.toThrow();
  expect(write(running, event('note', 3_000_000), event('run.completed'))).toThrow('bytes_per_day');
  expect(write(undefined, event('run.completed'))).toThrow('bytes_per_day');
  // An ending that the log skips as a repeat ends nothing.
  const sent = [event('run.completed'), event('note')];
  const admit = quotas.admission({ id: 'k', tenant: 't', scopes: [] }, runKey('t', 'a'), sent);
  expect(() => admit(running, sent.slice(1))).toThrow('bytes_per_day');
});

test('past the limit an attempt can fail its run, and a waiting run can be taken over', () => {
  const usage = new TenantUsage('t', { bytes_per_day: 1 });
  usage.addBytes(1);
  const quotas = new Quotas({ of: () => usage } as never);
  const write = (more, events) => () =>
    quotas.admission(
      { id: 'k', tenant: 't', scopes: [] },
      runKey('t', 'a'),
      events,
      10,
    )(
      {
        state: { ...newRunState(0), ...more },
        time: 0,
        position: 1,
      },
      events,
    );
  const failed = [event('run.attempt_failed')];
  expect(write({}, failed)).not.toThrow();
  expect(write({ options: { retry_window: 60 } }, failed)).toThrow('bytes_per_day');
  expect(write({ attempt: { number: 1, stop: { reason: 'suspended', at: 0 } } }, [])).not.toThrow();
  expect(write({}, [])).toThrow('bytes_per_day');
});
