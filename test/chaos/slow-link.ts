// The faults of a NATS cluster that is far away, so that every round trip takes time.
import { setTimeout as sleep } from 'node:timers/promises';
import { range, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import type { Random } from './random.js';
import type { Fault } from './schedule.js';
import type { System } from './system.js';

/** The ids of the runs that are made only to be deleted start with this. */
export const TO_DELETE = 'to-delete.';
const RUNS = 1600;
const AT_ONCE = 20;
const CATCHING_UP = 65_000;

export function slowLinkFaults({ natsProxies, apps, stack }: System): Fault[] {
  let made = 0;
  const whileSlow = async (latency: number, work: () => Promise<unknown>) => {
    for (const proxy of natsProxies) proxy.latency = latency;
    await work().finally(() => natsProxies.forEach((proxy) => (proxy.latency = 0)));
  };
  const signalPersisters = (signal: NodeJS.Signals) =>
    apps.filter(({ name }) => name === 'persister').forEach(({ process }) => process.signal(signal));
  const count = async (condition: string, ids: string[]) =>
    (await stack.query(`SELECT FROM runfeed.runs WHERE run_id = ANY($1) AND ${condition}`, [ids])).length;

  /** The persisters are paused meanwhile, so that they meet all the deletions at once. */
  const deleteMany = async () => {
    const ids = range(1, RUNS).map(() => TO_DELETE + ++made);
    const endings = ids.map((run_id) => ({ run_id, type: 'run.completed' }));
    const publish = async () => (await stack.api.post('/v1/events', endings, { 'idempotency-key': 'end' })).body.runs;
    await until(async () => Object.values<object>(await publish()).every((run) => !('error' in run)), 'the runs');
    await until(async () => (await count('true', ids)) === RUNS, 'the runs to be stored');
    const remove = (id: string) => until(async () => (await stack.api.request('DELETE', runPath(id))).status === 204);
    signalPersisters('SIGSTOP');
    try {
      for (let at = 0; at < RUNS; at += AT_ONCE) await Promise.all(ids.slice(at, at + AT_ONCE).map(remove));
    } finally {
      signalPersisters('SIGCONT');
    }
    await whileSlow(5, () =>
      until(async () => (await count('deleted', ids)) === RUNS, 'the deletions to be stored', CATCHING_UP),
    );
  };
  const slowDown = (random: Random) => whileSlow(random.between(5, 100), () => sleep(random.between(2000, 8000)));
  return [
    ['slow the NATS links', slowDown],
    ['delete runs over slow NATS links', deleteMany, { alone: true }],
  ];
}
