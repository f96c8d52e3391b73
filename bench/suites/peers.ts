import { idleViewers, latency, NEXT_VIEWERS, throughput, type Shape } from '../load/loads.js';
import type { Measurements } from '../measure.js';
import type { Target } from '../report.js';
import { startDurableStreams, startNchan, startPlain, startResumableStream } from '../systems/peers.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { Scope, StartSystem, System } from '../systems/system.js';
import type { Suite } from './suite.js';

type Load = (scope: Scope, system: System, seconds: number) => Promise<Measurements>;

const SYSTEMS: Record<string, StartSystem> = {
  runfeed: startRunfeed,
  nchan: startNchan,
  'resumable-stream': startResumableStream,
  'durable-streams': startDurableStreams,
  plain: startPlain,
};
const WITH_SYNC: Record<string, StartSystem> = {
  ...SYSTEMS,
  'runfeed-sync': (scope) => startRunfeed(scope, { RUNFEED_SYNC_INTERVAL: '0' }),
};

function compare(title: string, systems: Record<string, StartSystem>, load: Load, target: Target): Suite {
  const subjects: Suite['subjects'] = {};
  for (const [name, start] of Object.entries(systems))
    subjects[name] = async (scope, seconds) => load(scope, await start(scope), seconds);
  return { title, subjects, targets: [target] };
}

function against(peer: string, measurement: string, bound: Pick<Target, 'atLeast' | 'atMost'>): Target {
  return { what: `runfeed / ${peer}`, value: (of) => of('runfeed', measurement) / of(peer, measurement), ...bound };
}

const shaped =
  (shape: Shape): Load =>
  (scope, system, seconds) =>
    throughput(scope, system, shape, seconds);

export const PEER_SUITES: Record<string, Suite> = {
  single: compare(
    '64 runs, 1 viewer each, 1 event a request: events',
    WITH_SYNC,
    shaped({ runs: 64, viewers: 1, batch: 1 }),
    against('plain', 'a second', { atLeast: 2 }),
  ),
  batch: compare(
    '64 runs, 1 viewer each, 50 events a request: events',
    WITH_SYNC,
    shaped({ runs: 64, viewers: 1, batch: 50 }),
    against('nchan', 'a second', { atLeast: 3 }),
  ),
  fanout: compare(
    '1 run, 1,000 viewers, 1 event a request: deliveries',
    SYSTEMS,
    shaped({ runs: 1, viewers: 1000, batch: 1 }),
    against('nchan', 'a second', { atLeast: 3 }),
  ),
  latency: compare(
    'Publish to viewer at 1,000 events a second',
    WITH_SYNC,
    (scope, system, seconds) => latency(scope, system, seconds * 2),
    against('plain', 'p99 ms', { atMost: 0.5 }),
  ),
  memory: compare(
    '5,000 idle viewers of 50 runs',
    SYSTEMS,
    (scope, system) => idleViewers(scope, system, 50, 100),
    against('nchan', 'kB each', { atMost: 2 }),
  ),
  'memory-apart': compare(
    'A second 5,000 idle viewers, each of its own run',
    { runfeed: startRunfeed, nchan: startNchan },
    // The first 5,000 fit in what publishing to that many runs left free.
    (scope, system) =>
      idleViewers(scope, system, 5000, 1).then((measurements) => ({ 'kB each': measurements[NEXT_VIEWERS]! })),
    against('nchan', 'kB each', { atMost: 2 }),
  ),
};
