// These tests drive send queues through a feed, in fake time. They say nothing of when a batch leaves or what it holds.
import { jest } from '@jest/globals';
import fc from 'fast-check';
import { draftToJson, RunfeedError } from '#libs/events';
import { BufferFullError, FlushTimeoutError } from '../errors.js';
import { Feed } from '../feed.js';
import type { OutcomeListener, OutgoingBatch, Transport } from '../transports/transport.js';
import { ByteBudget } from './byte-budget.js';
import { draftsOf } from '#libs/events';

const RUNS = ['a', 'b', 'c'];
const BUFFER = 1_500_000;

/** What becomes of one attempt at a batch. */
type Fate = { kind: 'stored' | 'request lost' | 'answer lost' | 'refused'; there: number; back: number };
const AT_ONCE: Fate = { kind: 'stored', there: 0, back: 0 };

const delay = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Stores each offset of a key once, as the log does, and notes every breach of the transport's contract. */
class FakeTransport implements Transport {
  /** Keeps the batcher from waiting for the real event loop, since time is faked. */
  readonly inProcess = true;
  readonly stored = Object.fromEntries(RUNS.map((id) => [id, [] as string[]]));
  /** How many of a run's events its queue knows to be stored. */
  readonly acknowledged = Object.fromEntries(RUNS.map((id) => [id, 0]));
  readonly refused = new Set<string>();
  readonly breaches: string[] = [];
  readonly attemptTimes: number[] = [];
  readonly channel = { check: async () => [], listen: async () => undefined };
  outage = new RunfeedError('unavailable', 'No answer.');
  private readonly inFlight = new Set<string>();
  private readonly attempts = new Map<string, string>();
  private closed = false;

  constructor(private readonly fates: Fate[]) {}

  async send(batches: readonly OutgoingBatch[], onOutcome: OutcomeListener) {
    await Promise.all(batches.map(async (batch, index) => onOutcome(index, await this.attempt(batch))));
  }

  async close() {
    this.closed = true;
  }

  get isIdle() {
    return this.inFlight.size === 0;
  }

  private async attempt({ runId, key, offset, items }: OutgoingBatch) {
    const labels = draftsOf(runId, items).map((draft) => {
      const { type, data } = JSON.parse(draftToJson(draft));
      return data.text?.split(' ')[0] ?? type;
    });
    const place = `${key} ${offset}`;
    if (this.closed) this.breaches.push(`${runId}: sent after the close`);
    if (this.inFlight.has(runId)) this.breaches.push(`${runId}: two batches in flight`);
    if (this.refused.has(runId) && labels.join() !== 'run.failed') this.breaches.push(`${runId}: sent after a refusal`);
    if ((this.attempts.get(place) ?? labels.join()) !== labels.join()) this.breaches.push(`${runId}: a retry differs`);
    this.attempts.set(place, labels.join());
    this.attemptTimes.push(Date.now());
    this.inFlight.add(runId);

    const { kind, there, back } = this.fates.shift() ?? AT_ONCE;
    const stored = this.stored[runId];
    await delay(there);
    if (kind === 'stored' || kind === 'answer lost') {
      if (offset > stored.length && !this.refused.has(runId)) this.breaches.push(`${runId}: a hole before ${offset}`);
      stored.push(...labels.slice(Math.max(stored.length - offset, 0)));
    }
    await delay(back);
    this.inFlight.delete(runId);
    if (kind === 'refused') {
      this.refused.add(runId);
      return new RunfeedError('invalid_event', 'Refused.');
    }
    if (kind !== 'stored') return this.outage;
    this.acknowledged[runId] = stored.length;
    return { last: stored.length, ignored: 0 };
  }
}

function setUp(fates: Fate[]) {
  const transport = new FakeTransport([...fates]);
  const reported: string[] = [];
  const feed = new Feed(transport, new ByteBudget(BUFFER), { onError: (_, runId) => void reported.push(runId) });
  return { transport, feed, reported };
}

beforeEach(() => void jest.useFakeTimers({ doNotFake: ['queueMicrotask', 'nextTick'] }));
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

const anyRun = fc.constantFrom(...RUNS);
const anyPause = fc.constantFrom(0, 1, 5, 40, 300, 3_000);
const anyWrite = fc.record({
  act: fc.constantFrom('text', 'emit'),
  run: anyRun,
  size: fc.constantFrom(0, 0, 0, 10_000, 300_000, 400_000),
});
const anySteps = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: anyWrite },
    { weight: 3, arbitrary: fc.record({ act: fc.constant('wait'), pause: anyPause }) },
    { weight: 1, arbitrary: fc.record({ act: fc.constantFrom('flush', 'ready'), run: anyRun }) },
  ),
  { maxLength: 50, size: 'max' },
);
const anyFates = (...kinds: Fate['kind'][]) =>
  fc.array(fc.record({ kind: fc.constantFrom(...kinds), there: anyPause, back: anyPause }), {
    maxLength: 25,
    size: 'max',
  });
const OUTAGES = ['stored', 'stored', 'request lost', 'answer lost'] as const;

/** Plays the steps, closes the feed, and checks what must hold whatever the transport did. */
async function play(steps, fates: Fate[], closeTimeout?: number) {
  const { transport, feed, reported } = setUp(fates);
  const { stored, acknowledged, refused } = transport;
  const runs = Object.fromEntries(RUNS.map((id) => [id, feed.attach(id)]));
  const taken = Object.fromEntries(RUNS.map((id) => [id, [] as { label: string; size: number }[]]));
  const unsettled = new Set<object>();
  const buffered = () =>
    RUNS.flatMap((id) => (refused.has(id) ? [] : taken[id].slice(acknowledged[id]))).reduce(
      (sum, { size }) => sum + size,
      0,
    );

  for (const [index, step] of steps.entries()) {
    const { act, run: id, size } = step;
    if (act === 'wait') await jest.advanceTimersByTimeAsync(step.pause);
    else if (act === 'flush' || act === 'ready') {
      const count = act === 'flush' ? taken[id].length : 0;
      const wait = {};
      unsettled.add(wait);
      void runs[id][act]()
        .then(
          () => acknowledged[id] < count && transport.breaches.push(`${id}: flushed too early`),
          ({ code }) => refused.has(id) || code === 'feed_closed' || transport.breaches.push(`${id}: ${code}`),
        )
        .then(() => unsettled.delete(wait));
    } else {
      const text = `${index} ${'x'.repeat(size)}`;
      try {
        if (act === 'text') runs[id].text(text);
        else runs[id].emit('app.note', { text });
        taken[id].push({ label: String(index), size });
      } catch (error) {
        expect(error).toBeInstanceOf(BufferFullError);
        expect(buffered()).toBeGreaterThan(BUFFER / 2);
      }
      expect(buffered()).toBeLessThanOrEqual(BUFFER);
    }
  }

  let closing: { error?: unknown; timers: number; isIdle: boolean } | undefined;
  const onClosed = (error?: unknown) => (closing = { error, timers: jest.getTimerCount(), isIdle: transport.isIdle });
  void feed.close(closeTimeout).then(onClosed, onClosed);
  await jest.runAllTimersAsync();

  expect(closing).toBeDefined();
  // A request that is still under way has a timer of the fake's.
  if (closing.isIdle) expect(closing.timers).toBe(0);
  expect(unsettled.size).toBe(0);
  expect(transport.breaches).toEqual([]);
  for (const id of RUNS) {
    const labels = taken[id].map(({ label }) => label);
    const mayBeCut = refused.has(id) || closing.error instanceof FlushTimeoutError;
    expect(stored[id]).toEqual(mayBeCut ? labels.slice(0, stored[id].length) : labels);
  }
  return { error: closing.error, refused, reported };
}

/** The property's last argument is the back-off's jitter. */
function forAll(arbitraries: fc.Arbitrary<unknown>[], check: (...values) => Promise<void>) {
  const random = jest.spyOn(Math, 'random');
  const property = fc.asyncProperty(fc.tuple(...arbitraries), fc.nat(99), (values, jitter) => {
    jest.clearAllTimers();
    random.mockReturnValue(jitter / 100);
    return check(...values);
  });
  return fc.assert(property, { seed: 1, numRuns: 40, endOnFailure: true });
}

test('through lost requests, lost answers and delays, every event is stored once and in order', () =>
  forAll([anySteps, anyFates(...OUTAGES)], async (steps, fates) => {
    expect(await play(steps, fates)).toMatchObject({ error: undefined, reported: [] });
  }));

test('a refusal is reported once, leaves no hole, and stops no other run', () =>
  forAll([anySteps, anyFates(...OUTAGES, 'refused')], async (steps, fates) => {
    const { refused, reported } = await play(steps, fates);
    expect(reported.sort()).toEqual([...refused].sort());
  }));

test('a close that times out at any point leaves no hole, no waiter and no timer', () =>
  forAll([anySteps, anyFates(...OUTAGES, 'request lost', 'refused'), anyPause], async (steps, fates, timeout) => {
    const { error } = await play(steps, fates, timeout);
    expect([undefined, 'flush_timeout', 'invalid_event']).toContain(error?.code);
  }));

test('events are sent although nobody flushes, and then no timer is left', async () => {
  const { transport, feed } = setUp([{ ...AT_ONCE, kind: 'answer lost' }]);
  const run = feed.attach('a');
  for (const text of ['1', '2', '3']) {
    run.text(text);
    await jest.advanceTimersByTimeAsync(1);
  }
  await jest.advanceTimersByTimeAsync(1_000);
  expect(transport.stored.a).toEqual(['1', '2', '3']);
  expect(jest.getTimerCount()).toBe(0);
});

test('a run whose events were refused ends as failed, not as completed', async () => {
  const { transport, feed } = setUp([{ ...AT_ONCE, kind: 'refused' }]);
  const run = feed.attach('a');
  run.text('1');
  const ending = run.complete();
  await jest.runAllTimersAsync();
  await expect(ending).rejects.toMatchObject({ code: 'invalid_event' });
  expect(transport.stored.a).toEqual(['run.failed']);
});

test('a retry waits as long as the server asked, even for a flush', async () => {
  const { transport, feed } = setUp([{ ...AT_ONCE, kind: 'request lost' }]);
  transport.outage = new RunfeedError('unavailable', 'Busy.', { retry_after: 30 });
  const run = feed.attach('a');
  run.text('1');
  await jest.advanceTimersByTimeAsync(1_000);
  await Promise.all([run.flush(), jest.runAllTimersAsync()]);
  const [first, second] = transport.attemptTimes;
  expect(second - first).toBeGreaterThanOrEqual(30_000);
  expect(transport.stored.a).toEqual(['1']);
});
