// These suites measure what many tenants cost, and how much one tenant's flood delays another.
import { setTimeout as sleep } from 'node:timers/promises';
import { range, type Api } from '../../test/support/api.js';
import { runLiveLoad } from '../live/load.js';
import { percentile, type Measurements } from '../measure.js';
import { routesOf, startRunfeed, type Runfeed } from '../systems/runfeed.js';
import { Scope } from '../systems/system.js';
import { loadOn } from './live.js';
import type { Row, Subject, Suite } from './suite.js';
import { received, startReceiver } from './webhooks.js';

const TENANTS = 10_000;
const LIVE_RUNS = 500;
/** They are counted against, and never reached. */
const HIGH_LIMITS = { running_runs: 1e6, bytes_per_day: 1e12, requests_per_second: 1e6 };
const QUIET = { steps: 300, pause: 25 };
const QUIET_MEASUREMENTS = ['write p99 ms', 'read p99 ms', 'webhook p99 ms'];

async function keyOf(api: Api, tenant: string): Promise<string> {
  const { status, text, body } = await api.post('/v1/keys', { tenant, role: 'full' });
  if (status !== 201) throw new Error(`A key was refused: ${text}`);
  return body.key;
}

/** Gives the stack as the first of the tenants sees it. The others are written by SQL, which is quicker. */
async function addTenants(runfeed: Runfeed): Promise<Runfeed> {
  const { api, database } = runfeed;
  await api.request('PUT', '/v1/tenants/first', { limits: HIGH_LIMITS });
  const apiKey = await keyOf(api, 'first');
  await database.query(
    `INSERT INTO runfeed.tenants (id, limits) SELECT 'tenant_' || n, limits FROM runfeed.tenants, generate_series(2, ${TENANTS}) n;
     INSERT INTO runfeed.api_keys (id, tenant, role, hash, token_salt, token_public_key)
     SELECT 'key_' || n, 'tenant_' || n, role, md5(n::text), token_salt, token_public_key
     FROM runfeed.api_keys, generate_series(2, ${TENANTS}) n`,
  );
  return { ...runfeed, apiKey, ...routesOf(apiKey) };
}

function liveLoad(prepare: (runfeed: Runfeed) => Promise<Runfeed>): Subject {
  return async (scope, seconds) => {
    const runfeed = await prepare(await startRunfeed(scope));
    return runLiveLoad(scope, runfeed, { ...loadOn(runfeed, LIVE_RUNS, seconds), byPart: false });
  };
}

export const MANY_TENANTS: Suite = {
  title: `${LIVE_RUNS} live runs: without tenants, and in one of 10,000 that each have limits and a key`,
  subjects: { none: liveLoad(async (runfeed) => runfeed), many: liveLoad(addTenants) },
  targets: [
    {
      what: "The servers' CPU, many / none",
      value: (of) => of('many', 'cores: servers') / of('none', 'cores: servers'),
      atMost: 1.1,
    },
    { what: 'Tokens undelivered', value: (of) => of('many', 'tokens undelivered'), atMost: 0 },
  ],
};

async function tenantWithEndpoint(api: Api, tenant: string, url: string): Promise<Api> {
  const own = api.as(await keyOf(api, tenant));
  const { status, text } = await own.post('/v1/webhooks', { url });
  if (status !== 201) throw new Error(`An endpoint was refused: ${text}`);
  return own;
}

/** Each step writes an event and reads a page. Steps begin on time, however long the earlier ones take. */
async function quietLoad(api: Api, receiver: string, steps: number): Promise<Measurements> {
  const [writes, reads]: [number[], number[]] = [[], []];
  const step = async (index: number): Promise<void> => {
    await sleep(index * QUIET.pause);
    const [run, start] = [`quiet_${index % 10}`, performance.now()];
    await api.publish(run, { type: 'tool.completed', data: { sent: Number(process.hrtime.bigint()) / 1e6 } });
    const written = performance.now();
    const { status, text } = await api.get(index % 2 === 0 ? `/v1/runs/${run}/events` : '/v1/runs');
    if (status !== 200) throw new Error(`A read was refused: ${text}`);
    writes.push(written - start);
    reads.push(performance.now() - written);
  };
  await Promise.all(range(1, steps).map(step));
  const { delays } = await received(receiver, steps);
  return Object.fromEntries(
    [writes, reads, delays].map((times, at) => [QUIET_MEASUREMENTS[at], percentile(times, 0.99)]),
  );
}

async function besideFlood(scope: Scope): Promise<Row[]> {
  const [{ api }, quietUrl, floodUrl] = await Promise.all([
    startRunfeed(scope),
    startReceiver(scope),
    startReceiver(scope),
  ]);
  const quiet = await tenantWithEndpoint(api, 'quiet', quietUrl);
  const flooder = await tenantWithEndpoint(api, 'flooder', floodUrl);
  await quietLoad(quiet, quietUrl, QUIET.steps / 4);
  const alone = await quietLoad(quiet, quietUrl, QUIET.steps);
  const flood = scope.script('load/flood.ts', { URL: api.url, KEY: flooder.secret! });
  await flood.waitForOutput(/"reads":[1-9]\d\d/);
  const counts = (): { writes: number; reads: number } => JSON.parse(flood.stdout.match(/\{.*\}/g)!.at(-1)!);
  const before = counts();
  const seconds = (QUIET.steps * QUIET.pause) / 1000;
  // The flood ends with the quiet load, so that late webhooks do arrive.
  const ended = sleep(seconds * 1000).then(() => (flood.signal('SIGKILL'), counts()));
  const [beside, after] = await Promise.all([quietLoad(quiet, quietUrl, QUIET.steps), ended]);
  const rates = {
    "flood's writes a second": (after.writes - before.writes) / seconds,
    "flood's reads a second": (after.reads - before.reads) / seconds,
  };
  return [
    ['alone', alone],
    ['beside', { ...beside, ...rates }],
  ];
}

export const TENANT_FAIRNESS: Suite = {
  title: 'A tenant at 40 writes and reads a second: alone, and beside one that floods 64 connections and has no limits',
  subjects: {},
  rows: () => Scope.run(besideFlood),
  targets: QUIET_MEASUREMENTS.map((name) => ({
    what: `${name}: beside − 2 × alone`,
    value: (of) => of('beside', name) - 2 * of('alone', name),
    atMost: 100,
  })),
};
