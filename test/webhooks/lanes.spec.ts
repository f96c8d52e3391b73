import fc from 'fast-check';
import {
  checkpointLanes,
  insertDeferredTargets,
  insertEndpoint,
  leaseLanes,
  lockDeferredTargets,
  raiseLaneTargets,
  recheckLanes,
  reportHealth,
  selectDeferredTargets,
  setEndpointStatus,
  Store,
  updateEndpoint,
  type LeasedLane,
} from '#libs/store';
import { range } from '../support/api.js';
import { createDatabase } from '../support/servers.js';

const HOOK = 'http://127.0.0.1/';
const HOUR = 3_600_000;
const POLICY = { longestProbeWait: 60, disableAfter: 86_400 };

let store: Store;
beforeAll(async () => {
  store = await Store.open(await createDatabase());
});
afterAll(() => store.close());
const clear = () => store.query('DELETE FROM runfeed.webhook_endpoints');
beforeEach(clear);

function addEndpoint(id: string, concurrency = 32, tenant = 'default') {
  const filters = { types: null, preset: null, run_id: null, labels: {} };
  const rest = { url: HOOK, description: null, batch: null, sealed: Buffer.alloc(1), temporary: false };
  return insertEndpoint(
    store,
    { id, tenant, concurrency, format: 'native', include_content: false, ...filters, ...rest },
    async () => [],
  );
}
const route = (endpoint_id: string, runs: unknown[], target = 1) =>
  raiseLaneTargets(
    store,
    runs.map((run) => ({ endpoint_id, run_id: String(run), cursor: 0, target })),
  );
const lease = (free = 2_048, capacity = 2_048, troubled = 16, held = new Map()) =>
  leaseLanes(store, { capacity, free, troubled, held }, HOUR);
const release = (lane: LeasedLane, changes = {}) =>
  checkpointLanes(store, [{ ...lane, replayed: 0, release: true, due_in: 0, ...changes }]);

type Outcome = 'accepted' | 'refused' | 'unanswered';
function report(id: string, outcome: Outcome, count = 1) {
  const succeeded = outcome === 'accepted';
  const unanswered = outcome === 'unanswered' ? count : 0;
  const counts = { failures: succeeded ? 0 : count, answered: count - unanswered, unanswered };
  return reportHealth(store, [{ id, url: HOOK, succeeded, ...counts, retry_after: 0, gone: false }], POLICY);
}
const endProbeWaits = () =>
  store.query('UPDATE runfeed.webhook_endpoints SET blocked_until = NULL, retry_probe_at = NULL');

test('an endpoint earns its concurrency by answering, and loses it by not', async () => {
  await addEndpoint('a');
  await route('a', range(1, 40));
  const leasable = async () => {
    const lanes = await lease();
    await Promise.all(lanes.map((lane) => release(lane)));
    return lanes.length;
  };
  expect(await leasable()).toBe(2);
  await report('a', 'refused');
  expect(await leasable()).toBe(10);
  await report('a', 'accepted', 9);
  expect(await leasable()).toBe(32);
  await report('a', 'unanswered');
  expect(await leasable()).toBe(16);
  await report('a', 'unanswered', 16);
  expect(await leasable()).toBe(2);
});

test('70 endpoints that earned their cap and then hang, one after another, leave room for another', async () => {
  let free = 2_048;
  let lanes: LeasedLane[] = [];
  for (const id of range(1, 71).map(String)) {
    await addEndpoint(id);
    await report(id, 'accepted', 4);
    await route(id, range(1, 32));
    lanes = await lease(free);
    free -= lanes.length;
  }
  expect(lanes.filter(({ endpoint_id }) => endpoint_id === '71').length).toBeGreaterThanOrEqual(8);
});

test('troubled endpoints take turns within their allowance, and a healthy one needs none of it', async () => {
  for (const id of ['a', 'b', 'c', 'healthy']) {
    await addEndpoint(id);
    await route(id, [1]);
    if (id !== 'healthy') await report(id, 'unanswered');
  }
  expect(await lease(2_048, 2_048, 0)).toMatchObject([{ endpoint_id: 'healthy' }]);
  for (const id of ['a', 'b', 'c', 'a']) {
    const lanes = await lease(2_048, 2_048, 1);
    expect(lanes).toMatchObject([{ endpoint_id: id }]);
    await report(id, 'unanswered');
    await release(lanes[0]);
  }
});

test('a probe prefers an untried run to a throttled one', async () => {
  await addEndpoint('a');
  await route('a', ['throttled']);
  const [lane] = await lease();
  await route('a', ['untried']);
  await report('a', 'refused', 50);
  await release(lane, { attempts: 1, throttled_attempts: 1, last_error: 'HTTP 429' });
  await endProbeWaits();
  expect(await lease()).toMatchObject([{ run_id: 'untried' }]);
});

test('a new URL inherits no concurrency, and no failure that is saved after the change', async () => {
  await addEndpoint('a');
  await report('a', 'accepted', 9);
  await route('a', [1]);
  const [lane] = await lease();
  await updateEndpoint(store, 'a', () => ({ url: `${HOOK}new` }));
  await report('a', 'unanswered', 50);
  await release(lane, { attempts: 3, last_error: 'HTTP 404', due_in: HOUR });
  await route('a', range(2, 9));
  const lanes = await lease();
  expect(lanes).toHaveLength(2);
  expect(lanes.find(({ run_id }) => run_id === '1')).toMatchObject({ attempts: 0, troubled: false });
});

test('a change of labels reaches events that were queued in bulk', async () => {
  for (const id of ['a', 'b']) await addEndpoint(id);
  await insertDeferredTargets(store, [{ run_id: 'bulk', cursor: 0, target: 1, starts: { a: 0, b: 0 } }]);
  await updateEndpoint(store, 'a', () => ({ labels: { team: 'b' } }));
  const [{ positions }] = await selectDeferredTargets(store, 'bulk');
  const changed = await lockDeferredTargets(store, positions);
  for (const id of ['a', 'b']) await route(id, ['bulk']);
  await recheckLanes(store, changed);
  const flags = (await lease()).map(({ endpoint_id, recheck_run }) => [endpoint_id, recheck_run]);
  expect(Object.fromEntries(flags)).toEqual({ a: true, b: false });
});

const ENDPOINTS = ['a', 'b', 'c'];
const CONCURRENCY = 3;
const CAPACITY = 8;
const step = fc.record({
  action: fc.constantFrom(
    'route',
    'route',
    'lease',
    'lease',
    'answer',
    'answer',
    'refuse',
    'time out',
    'expire',
    'pause',
    'resume',
  ),
  endpoint: fc.constantFrom(...ENDPOINTS),
  pick: fc.nat(11),
  // 50 failures make an endpoint one that is probed.
  failures: fc.constantFrom(1, 50),
});
const keyOf = ({ endpoint_id, run_id }: { endpoint_id: string; run_id: string }) => `${endpoint_id} ${run_id}`;

test('in any order of steps each run is sent in order and at least once, and a failing endpoint starves nobody', async () => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), async (steps) => {
    await clear();
    for (const id of ENDPOINTS) await addEndpoint(id, CONCURRENCY);
    const published = new Map<string, number>();
    const received = new Map<string, number>();
    const paused = new Set<string>();
    const held: LeasedLane[] = [];

    const leaseMore = async () => {
      for (const lane of await lease(CAPACITY - held.length, CAPACITY, 1)) {
        expect(paused).not.toContain(lane.endpoint_id);
        expect(held.map(keyOf)).not.toContain(keyOf(lane));
        held.push(lane);
        expect(held.filter(({ endpoint_id }) => endpoint_id === lane.endpoint_id).length).toBeLessThanOrEqual(
          CONCURRENCY,
        );
      }
      expect(held.length).toBeLessThanOrEqual(CAPACITY);
    };
    const send = (lane: LeasedLane) => {
      const before = received.get(keyOf(lane)) ?? 0;
      expect(lane.cursor).toBeLessThanOrEqual(before);
      received.set(keyOf(lane), Math.max(before, lane.cursor + 1));
    };
    const finish = async (lane: LeasedLane, outcome: Outcome, count = 1) => {
      if (outcome === 'accepted') send(lane);
      await report(lane.endpoint_id, outcome, count);
      const progress =
        outcome === 'accepted' ? { cursor: lane.cursor + 1, attempts: 0 } : { attempts: lane.attempts + 1 };
      expect(await release(lane, progress)).toEqual(new Set([lane.lease]));
    };
    /** The event arrives, but the lease lapses before that is saved. */
    const expire = async (lane: LeasedLane) => {
      send(lane);
      await store.query('UPDATE runfeed.webhook_lanes SET due_at = now() WHERE lease = $1', [lane.lease]);
      await leaseMore();
      if (held.some((other) => keyOf(other) === keyOf(lane)))
        expect((await release(lane, { cursor: 999 })).size).toBe(0);
    };

    for (const { action, endpoint, pick, failures } of steps) {
      if (action === 'route') {
        const key = `${endpoint} ${pick % 4}`;
        // Records may be routed twice, or after later ones.
        const target = 1 + Math.floor(pick / 4);
        published.set(key, Math.max(published.get(key) ?? 0, target));
        await route(endpoint, [pick % 4], target);
      } else if (action === 'lease') await leaseMore();
      else if (action === 'pause' || action === 'resume') {
        paused[action === 'pause' ? 'add' : 'delete'](endpoint);
        await setEndpointStatus(store, endpoint, action === 'pause' ? 'paused' : 'active');
      } else if (held.length > 0) {
        const [lane] = held.splice(pick % held.length, 1);
        if (action === 'expire') await expire(lane);
        else if (action === 'answer') await finish(lane, 'accepted');
        else await finish(lane, action === 'refuse' ? 'refused' : 'unanswered', failures);
      }
    }

    for (const id of paused) await setEndpointStatus(store, id, 'active');
    paused.clear();
    const waiting = () => [...published].filter(([key, last]) => received.get(key) !== last).map(([key]) => key);
    for (const down of ['a', 'none']) {
      const starved = () => waiting().filter((key) => !key.startsWith(down));
      for (let round = 0; round < 40 && starved().length > 0; round++) {
        await endProbeWaits();
        await leaseMore();
        for (const lane of held.splice(0)) await finish(lane, lane.endpoint_id === down ? 'unanswered' : 'accepted');
      }
      expect(starved()).toEqual([]);
    }
  });
  await fc.assert(property, { seed: 14, numRuns: 25, endOnFailure: true });
});

test.each([
  ['new', null, 0],
  ['healthy until now', true, 0],
  ['troubled', false, 1],
])('a tenant whose hanging endpoints are %s leaves room for another', async (_, answering, streak) => {
  const CAPACITY = 128;
  for (const n of range(1, 150)) {
    await addEndpoint(`many ${n}`, 32, 'many');
    await route(`many ${n}`, [1, 2]);
  }
  await addEndpoint('other', 32, 'other');
  await store.query(
    `UPDATE runfeed.webhook_endpoints SET answering = $1, failure_streak = $2,
       failed_at = now() + (tenant = 'other')::int * interval '1 s'`,
    [answering, streak],
  );
  let held = 0;
  const leaseMore = () => lease(CAPACITY - held, CAPACITY, 16, new Map([['many', held]]));
  for (let lanes; (lanes = await leaseMore()).length > 0;) held += lanes.length;
  expect(held).toBe(CAPACITY / 2);
  await route('other', [1, 2]);
  expect((await leaseMore()).map(({ endpoint_id }) => endpoint_id)).toEqual(['other', 'other']);
});
