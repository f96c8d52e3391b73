import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { Pool } from 'undici';
import { range, type Api } from '../../test/support/api.js';
import { freePort, until } from '../../test/support/servers.js';
import type { Tally } from '../load/receiver.js';
import { Meter, percentile, type Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Diagnostics, Suite } from './suite.js';

const RUNS = 64;
const BATCH = 50;
const WARM_UP = 500;
const EVENTS_EACH = 1_500;
/** An endpoint's default cap. */
const AT_ONCE = 32;
const LIGHT = { events: 300, pause: 50 };
const EVENT = { type: 'tool.completed', data: { name: 'search', result: 'found' } };

export async function startReceiver(scope: Scope): Promise<string> {
  const port = await freePort();
  await scope.script('load/receiver.ts', { PORT: String(port) }).waitForOutput(/listening/);
  return `http://127.0.0.1:${port}`;
}

/** Waits for exactly this many events, each run's in order, and resets the count. */
export async function received(url: string, count: number): Promise<Tally> {
  const read = async (): Promise<Tally> => (await fetch(url)).json() as Promise<Tally>;
  await until(async () => (await read()).count >= count, `${count} webhooks`, 300_000);
  const tally = await read();
  if (tally.count > count || tally.outOfOrder > 0) throw new Error('Webhooks came twice or out of order.');
  await fetch(url, { method: 'DELETE' });
  return tally;
}

function rateOf({ count, first, last }: Tally, meter: Meter): Measurements {
  return { 'a second': (count * 1000) / (last - first), 'CPU µs each': (meter.read().cpu * 1e6) / count };
}

async function bareClient(scope: Scope): Promise<Measurements> {
  const url = await startReceiver(scope);
  const pool = new Pool(url, { connections: AT_ONCE });
  scope.defer(() => pool.close());
  const headers = { 'content-type': 'application/json' };
  const send = async (events: number): Promise<Tally> => {
    await pLimit(AT_ONCE).map(range(1, RUNS), async () => {
      const envelope = { id: randomUUID(), run_id: randomUUID(), timestamp: new Date().toISOString(), ...EVENT };
      for (let sequence = 1; sequence <= events; sequence++) {
        const body = JSON.stringify({ sequence, ...envelope });
        await (await pool.request({ method: 'POST', path: '/', headers, body })).body.dump();
      }
    });
    return received(url, RUNS * events);
  };
  await send(WARM_UP);
  const before = process.cpuUsage();
  const { count, first, last } = await send(EVENTS_EACH);
  const { user, system } = process.cpuUsage(before);
  return { 'a second': (count * 1000) / (last - first), 'CPU µs each': (user + system) / count };
}

async function dispatcher(scope: Scope, _: number, { profiles }: Diagnostics): Promise<Measurements> {
  const url = await startReceiver(scope);
  const flags = profiles ? ['--cpu-prof', `--cpu-prof-dir=${resolve(profiles, 'webhooks')}`] : [];
  const { api, pids, settled } = await startRunfeed(scope, {}, flags);
  const endpoint = `/v1/webhooks/${(await api.post('/v1/webhooks', { url })).body.id}`;
  const drain = async (events: number): Promise<Measurements> => {
    await api.post(`${endpoint}/pause`);
    const runs = range(1, RUNS).map(() => randomUUID());
    for (let sent = 0; sent < events; sent += BATCH)
      await Promise.all(runs.map((run) => api.publish(run, Array(BATCH).fill(EVENT))));
    await settled();
    const meter = new Meter(pids);
    await api.post(`${endpoint}/resume`);
    return rateOf(await received(url, RUNS * events), meter);
  };
  await drain(WARM_UP);
  const measurements = await drain(EVENTS_EACH);
  return { ...measurements, ...(await lightLoad(api, url)) };
}

/** The time from publish to arrival at the receiver, at 20 events a second over 10 runs. */
export async function lightLoad(api: Api, url: string): Promise<Measurements> {
  for (let event = 0; event < LIGHT.events; event++) {
    await sleep(LIGHT.pause * 2 * Math.random());
    await api.publish(`light_${event % 10}`, { ...EVENT, data: { sent: Number(process.hrtime.bigint()) / 1e6 } });
  }
  const { delays } = await received(url, LIGHT.events);
  return { 'p50 ms': percentile(delays, 0.5), 'p99 ms': percentile(delays, 0.99) };
}

export const WEBHOOKS: Suite = {
  title: 'Webhooks: a backlog of 64 runs, 32 requests at once; then publish to arrival at 20 a second',
  subjects: { runfeed: dispatcher, bare: bareClient },
  targets: [
    { what: 'runfeed / bare', value: (of) => of('runfeed', 'a second') / of('bare', 'a second'), atLeast: 0.5 },
    { what: 'p99 in ms', value: (of) => of('runfeed', 'p99 ms'), atMost: 100 },
  ],
};
