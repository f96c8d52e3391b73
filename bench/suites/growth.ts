import { readFileSync } from 'node:fs';
import { range } from '../../test/support/api.js';
import { messagesIn } from '../../test/support/jetstream.js';
import { until } from '../../test/support/servers.js';
import { flood } from '../load/loads.js';
import { numberedDelta, Publisher } from '../load/publisher.js';
import { Viewer } from '../load/viewer.js';
import { inLanes, WatchedRun } from '../load/watched-run.js';
import { Meter, percentile, type Measurements } from '../measure.js';
import type { Target } from '../report.js';
import { startRunfeed, type Runfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const PROBES = 400;
const SHORT_RUN = `[${range(1, 9).map(numberedDelta).join()},{"type":"run.completed"}]`;
const BATCH = 50;
/** A short run is replayed several times, so that the work is the same and only the length differs. */
const REPLAYED = 1_000_000;
/** Recent events are in both the log and Postgres; trimmed ones only in Postgres. */
const SOURCES = ['recent', 'trimmed'];

type PickCursor = () => [run: string, after: number];

/** The median wait for the first event after a cursor. The first half of the probes only warms up. */
async function firstEvent(runfeed: Runfeed, pick: PickCursor): Promise<number> {
  const waits: number[] = [];
  while (waits.length < PROBES) {
    const [run, after] = pick();
    const start = performance.now();
    let viewer: Viewer;
    await new Promise((onEvents, onFault) =>
      (viewer = new Viewer(runfeed, run, { onEvents, onFault }, after)).connect(),
    );
    waits.push(performance.now() - start);
    viewer!.close();
  }
  return percentile(waits.slice(PROBES / 2), 0.5);
}

/** Readers are served by Postgres when it has their events, so the log is measured while a lock keeps Postgres from answering. */
async function firstEventFromLog(runfeed: Runfeed, pick: PickCursor): Promise<number> {
  const client = await runfeed.database.connect();
  try {
    await client.query('BEGIN; LOCK TABLE runfeed.runs');
    return await firstEvent(runfeed, pick);
  } finally {
    await client.query('ROLLBACK').finally(() => client.release());
  }
}

/** Starts it again on the same data: with the events still in the log as well as in Postgres, or with the log trimmed away. */
async function restart(scope: Scope, before: Runfeed, directory: string, trimmed: boolean): Promise<Runfeed> {
  await before.process.stop();
  const env = { RUNFEED_DATA_DIR: directory, RUNFEED_REPLAY_WINDOW: trimmed ? '1' : '' };
  const runfeed = await startRunfeed(scope, env);
  if (trimmed) await until(async () => (await messagesIn(runfeed.natsUrl)) === 0, 'the log to be trimmed', 300_000);
  return runfeed;
}

async function cpuPerEvent(runfeed: Runfeed, events: number, work: () => Promise<void>): Promise<number> {
  await runfeed.settled();
  const meter = new Meter(runfeed.pids);
  await work();
  await runfeed.settled();
  return (meter.read().cpu * 1e6) / events;
}

async function manyRuns(scope: Scope, stored: number): Promise<Measurements> {
  const directory = scope.directory();
  const runfeed = await startRunfeed(scope, { RUNFEED_DATA_DIR: directory });
  const add = (first: number, last: number): Promise<void> =>
    inLanes(runfeed, range(first, last), (run, publisher) => publisher.request('POST', `run_${run}`, SHORT_RUN));
  const anyRun = (): [string, number] => [`run_${Math.ceil(Math.random() * stored)}`, 0];
  await add(1, stored);
  return {
    'CPU µs an event of new runs': await cpuPerEvent(runfeed, 50_000, () => add(stored + 1, stored + 5_000)),
    'recent: first event, ms': await firstEvent(runfeed, anyRun),
    'log alone: first event, ms': await firstEventFromLog(runfeed, anyRun),
    'trimmed: first event, ms': await firstEvent(await restart(scope, runfeed, directory, true), anyRun),
  };
}

async function longRun(scope: Scope, length: number): Promise<Measurements> {
  const directory = scope.directory();
  let runfeed = await startRunfeed(scope, { RUNFEED_DATA_DIR: directory });
  await flood(runfeed, await WatchedRun.open(scope, runfeed, 1, 0), BATCH, 2);
  const run = new WatchedRun(runfeed);
  const writeUpTo = async (last: number): Promise<void> => {
    const publisher = new Publisher(runfeed);
    while (run.sent < last) await run.publish(publisher, BATCH);
    publisher.close();
  };
  await writeUpTo(length - 100_000);
  const measurements: Measurements = {
    'CPU µs an event written': await cpuPerEvent(runfeed, 100_000, () => writeUpTo(length)),
  };
  const anyCursor: PickCursor = () => [run.id, Math.floor(Math.random() * length)];
  for (const source of SOURCES) {
    runfeed = await restart(scope, runfeed, directory, source === 'trimmed');
    measurements[`${source}: first event, ms`] = await firstEvent(runfeed, anyCursor);
    measurements[`${source}: CPU µs an event replayed`] = await cpuPerEvent(runfeed, REPLAYED, async () => {
      for (let replayed = 0; replayed < REPLAYED; replayed += length) {
        const replay = Object.assign(new WatchedRun(runfeed, run.id), { sent: length });
        replay.watch();
        await replay.within(0).finally(() => replay.disconnect());
      }
    });
    const peak = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${runfeed.process.pid}/status`, 'utf8'))![1];
    measurements[`${source}: peak MB`] = (Number(peak) * 1024) / 1e6;
    if (source === 'recent') measurements['log alone: first event, ms'] = await firstEventFromLog(runfeed, anyCursor);
  }
  return measurements;
}

function growthOf(measurement: string, small: string, large: string, atMost = 1.5): Target {
  return { what: `Growth of "${measurement}"`, value: (of) => of(large, measurement) / of(small, measurement), atMost };
}

export const MANY_RUNS: Suite = {
  title: 'Growth with the number of runs stored',
  subjects: { '10k': (scope) => manyRuns(scope, 10_000), '100k': (scope) => manyRuns(scope, 100_000) },
  targets: ['CPU µs an event of new runs', ...SOURCES.map((source) => `${source}: first event, ms`)].map(
    (measurement) => growthOf(measurement, '10k', '100k'),
  ),
};

export const LONG_RUN: Suite = {
  title: 'Growth with the length of a run',
  subjects: { '100k': (scope) => longRun(scope, 100_000), '1M': (scope) => longRun(scope, 1_000_000) },
  targets: [
    growthOf('CPU µs an event written', '100k', '1M'),
    ...SOURCES.flatMap((source) => [
      growthOf(`${source}: first event, ms`, '100k', '1M'),
      growthOf(`${source}: CPU µs an event replayed`, '100k', '1M'),
      growthOf(`${source}: peak MB`, '100k', '1M', 1.1),
    ]),
  ],
};
