import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT, TestProcess } from '../../test/support/processes.js';
import { readBanner } from '../../test/support/up.js';
import { flood } from '../load/loads.js';
import { WatchedRun } from '../load/watched-run.js';
import { cpuByProgram, Meter, memoryOf, type Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

/** `npm start` on a data folder that has been used, and then nothing. */
async function startAndRest(scope: Scope, byProcess: boolean): Promise<Measurements> {
  const env = { RUNFEED_DATA_DIR: scope.directory(), PORT: '0' };
  const first = await startRunfeed(scope, env);
  await flood(first, await WatchedRun.open(scope, first, 64, 0), 50, 1);
  await first.process.stop();

  const starting = new Meter([]);
  const npm = scope.own(new TestProcess('npm', ['start'], { cwd: ROOT, env }));
  await readBanner(npm);
  const start = starting.read().elapsed;
  // V8 compacts its heaps once, within the first minute.
  await sleep(60_000);
  const [meter, before] = [new Meter([npm.pid]), cpuByProgram([npm.pid])];
  // A whole minute, which is how often Postgres starts an autovacuum worker.
  await sleep(60_000);
  const { elapsed, cpu } = meter.read();
  const shares = Object.entries(cpuByProgram([npm.pid])).map(([name, seconds]) => [
    `%: ${name}`,
    ((seconds - (before[name] ?? 0)) / elapsed) * 100,
  ]);
  return {
    'warm start, s': start,
    '% of a core': (cpu / elapsed) * 100,
    MB: memoryOf([npm.pid]) / 1e6,
    ...(byProcess && Object.fromEntries(shares)),
  };
}

export const IDLE: Suite = {
  title: 'At rest: npm, Runfeed, nats-server and Postgres together',
  subjects: { runfeed: (scope, _, { byProcess }) => startAndRest(scope, byProcess) },
  targets: [{ what: 'The warm start in seconds', value: (of) => of('runfeed', 'warm start, s'), atMost: 5 }],
};
