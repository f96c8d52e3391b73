import { setTimeout as sleep } from 'node:timers/promises';
import { Meter, memoryOf, percentile, type Measurements } from '../measure.js';
import type { Scope, System } from '../systems/system.js';
import { Publisher } from './publisher.js';
import { WatchedRun } from './watched-run.js';

/** In spells, since V8 throws compiled code away the first time that connections close. */
const WARM_UP = [1, 2, 4];
/** A publisher waits when its viewers have yet to receive this many requests, so that queuing does not count as speed. */
const WINDOW = 50;

export const NEXT_VIEWERS = 'kB each of as many again';

export interface Shape {
  runs: number;
  viewers: number;
  batch: number;
}

/** Each run's publisher sends as fast as it is answered. The clock stops when every viewer, and any database, has all. */
export async function throughput(scope: Scope, system: System, shape: Shape, seconds: number): Promise<Measurements> {
  const runs = await WatchedRun.open(scope, system, shape.runs, shape.viewers);
  for (const spell of WARM_UP) await flood(system, runs, shape.batch, spell);
  const meter = new Meter(system.pids);
  const deliveries = (await flood(system, runs, shape.batch, seconds)) * shape.viewers;
  const { elapsed, cpu } = meter.read();
  return { 'a second': deliveries / elapsed, 'CPU µs each': (cpu * 1e6) / deliveries };
}

/** Gives the number of events that it published. */
export async function flood(system: System, runs: WatchedRun[], batch: number, seconds: number): Promise<number> {
  const end = performance.now() + seconds * 1000;
  let events = 0;
  const drive = async (run: WatchedRun): Promise<void> => {
    const publisher = new Publisher(system);
    try {
      for (; performance.now() < end; events += batch) {
        await run.publish(publisher, batch);
        await run.within(WINDOW * batch);
      }
      await run.within(0);
    } finally {
      publisher.close();
    }
  };
  await Promise.all(runs.map(drive));
  await system.settled?.();
  return events;
}

/** 1,000 events a second by the clock, over 64 runs. An event that must wait for its connection is charged for that. */
export async function latency(scope: Scope, system: System, seconds: number): Promise<Measurements> {
  const runs = await WatchedRun.open(scope, system, 64, 1);
  for (const spell of WARM_UP) await flood(system, runs, 1, spell);
  const delays: number[] = [];
  const lanes = runs.map((run) => {
    const lane = { run, publisher: new Publisher(system), sentAt: [] as number[], last: Promise.resolve() };
    run.onArrival = () => delays.push(performance.now() - lane.sentAt.shift()!);
    scope.defer(() => lane.publisher.close());
    return lane;
  });
  const pace = async (events: number): Promise<void> => {
    for (let sent = 0, start = performance.now(); sent < events; await sleep(1)) {
      for (; sent < Math.min(events, performance.now() - start); sent++) {
        const lane = lanes[sent % lanes.length]!;
        lane.sentAt.push(performance.now());
        (lane.last = lane.last.then(() => lane.run.publish(lane.publisher, 1))).catch(() => undefined);
      }
    }
    await Promise.all(lanes.map(({ run, last }) => last.then(() => run.within(0))));
  };
  await pace(1000);
  delays.length = 0;
  const meter = new Meter(system.pids);
  await pace(seconds * 1000);
  const cpu = (meter.read().cpu * 1e6) / delays.length;
  return { 'p50 ms': percentile(delays, 0.5), 'p99 ms': percentile(delays, 0.99), 'CPU µs each': cpu };
}

/** What a new server grows by. The first half also pays for a runtime's heap growing to its working size. */
export async function idleViewers(scope: Scope, system: System, runs: number, viewers: number): Promise<Measurements> {
  const watched = await WatchedRun.open(scope, system, runs * 2, 0);
  await system.settled?.();
  const atRest = async (): Promise<number> => (await sleep(2000), memoryOf(system.pids) / 1000 / (runs * viewers));
  const none = await atRest();
  await WatchedRun.gather(watched.slice(0, runs), viewers);
  const first = await atRest();
  await WatchedRun.gather(watched.slice(runs), viewers);
  return { 'kB each': first - none, [NEXT_VIEWERS]: (await atRest()) - first };
}
