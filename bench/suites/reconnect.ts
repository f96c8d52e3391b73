import { inLanes, WatchedRun } from '../load/watched-run.js';
import { Meter, type Measurements } from '../measure.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const VIEWERS = 10_000;
const MISSED = 20;

/** Every viewer is cut off and misses some events; then all come back in the same instant. */
async function storm(scope: Scope, runCount: number): Promise<Measurements> {
  const runfeed = await startRunfeed(scope);
  const runs = await WatchedRun.open(scope, runfeed, runCount, VIEWERS / runCount);
  for (const run of runs) run.disconnect();
  await inLanes(runfeed, runs, (run, publisher) => run.publish(publisher, MISSED));
  await runfeed.settled();
  const meter = new Meter(runfeed.pids);
  const viewers = runs.flatMap((run) => run.viewers);
  for (const viewer of viewers) viewer.connect();
  await Promise.all(runs.map((run) => run.within(0)));
  const { elapsed, cpu } = meter.read();
  const recovered = viewers.filter(({ seen }) => seen === MISSED + 1).length;
  return { recovered, seconds: elapsed, 'CPU µs each': (cpu * 1e6) / VIEWERS };
}

export const RECONNECT: Suite = {
  title: '10,000 viewers reconnecting at once',
  subjects: { '100-runs': (scope) => storm(scope, 100), '10k-runs': (scope) => storm(scope, VIEWERS) },
  targets: ['100-runs', '10k-runs'].map((subject) => ({
    what: `Viewers of ${subject} that recovered`,
    value: (of) => of(subject, 'recovered'),
    atLeast: VIEWERS,
  })),
};
