// These suites measure many runs that stream at once, each with a token every 20 ms and one viewer.
import { resolve } from 'node:path';
import { runLiveLoad, type LiveLoad } from '../live/load.js';
import { runId } from '../live/schedule.js';
import type { Target } from '../report.js';
import { startDeployment, type Layout } from '../systems/deployment.js';
import { startNchan, startResumableStream } from '../systems/peers.js';
import { startRunfeed, type LiveRunfeed } from '../systems/runfeed.js';
import type { StartSystem } from '../systems/system.js';
import type { Subject, Suite } from './suite.js';

export function loadOn(runfeed: LiveRunfeed, runs: number, seconds: number): LiveLoad {
  // The first event of each run is its run.started.
  const sql = 'SELECT sum(last_sequence - 1) AS tokens FROM runfeed.runs';
  return {
    agent: { runs, to: { url: runfeed.url, apiKey: runfeed.apiKey } },
    seconds,
    byPart: true,
    storedTokens: async () => Number((await runfeed.database.query(sql)).rows[0].tokens),
  };
}

export function runfeedWith(runs: number, python?: string): Subject {
  return async (scope, seconds, { profiles }) => {
    const flagsOf = (name: string): string[] =>
      profiles ? ['--cpu-prof', `--cpu-prof-dir=${resolve(profiles, `live-${runs}-${name}`)}`] : [];
    const runfeed = await startRunfeed(scope, {}, flagsOf('server'));
    return runLiveLoad(scope, runfeed, { ...loadOn(runfeed, runs, seconds), agentFlags: flagsOf('agent'), python });
  };
}

export function deploymentWith(runs: number, layout: Layout): Subject {
  return async (scope, seconds) => {
    const runfeed = await startDeployment(scope, layout);
    return runLiveLoad(scope, runfeed, loadOn(runfeed, runs, seconds));
  };
}

function peerWith(runs: number, start: StartSystem): Subject {
  return async (scope, seconds, { byProcess }) => {
    const peer = await start(scope);
    const paths = Array.from({ length: runs }, (_, run) => peer.publishPath(runId(run)));
    const to = { port: peer.port, needsCreating: peer.needsCreating, paths };
    return runLiveLoad(scope, peer, { agent: { runs, to }, seconds, byPart: byProcess });
  };
}

export function limit(measurement: string, atMost: number): Target {
  return { what: `Runfeed's "${measurement}"`, value: (of) => of('runfeed', measurement), atMost };
}

function p99Against(peer: string, atMost: number): Target {
  return {
    what: `p99 as a multiple of ${peer}'s`,
    value: (of) => of('runfeed', 'p99 ms') / of(peer, 'p99 ms'),
    atMost,
  };
}

/** What it takes to keep up with a live load. */
export const KEEPS_UP = [limit('tokens undelivered', 0), limit('Postgres behind, s', 5), limit('connections', 16)];

function live(runs: number, peer: string, timesPeer: number): Suite {
  return {
    title: `${runs.toLocaleString('en-US')} live runs, each with a token every 20 ms and a viewer (∞: fell behind)`,
    subjects: {
      runfeed: runfeedWith(runs),
      nchan: peerWith(runs, startNchan),
      'resumable-stream': peerWith(runs, startResumableStream),
    },
    optional: peer === 'resumable-stream' ? [] : ['resumable-stream'],
    targets: [p99Against(peer, timesPeer), ...KEEPS_UP],
  };
}

function scaled(where: string, layout: Layout): Suite {
  return {
    title: `1,000 live runs ${where}, with each app as a process`,
    subjects: { runfeed: deploymentWith(1_000, layout) },
    targets: KEEPS_UP,
  };
}

export const LIVE_SUITES: Record<string, Suite> = {
  'live-20': live(20, 'resumable-stream', 2),
  'live-100': live(100, 'resumable-stream', 1),
  'live-1000': live(1_000, 'nchan', 1.25),
  'live-2000': live(2_000, 'nchan', 2.5),
  'live-5000': live(5_000, 'nchan', 3),
};

export const SCALED_SUITES: Record<string, Suite> = {
  'live-cluster': scaled('on three NATS nodes with three replicas', { natsNodes: 3, sseInstances: 1 }),
  'live-balanced': scaled('on two sse instances behind round-robin', { natsNodes: 1, sseInstances: 2 }),
};
