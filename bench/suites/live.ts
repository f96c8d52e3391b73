// These suites measure many runs that stream at once, each with a token every 20 ms and one viewer.
import { resolve } from 'node:path';
import { runLiveLoad } from '../live/load.js';
import { runId } from '../live/schedule.js';
import type { Target } from '../report.js';
import { startNchan, startResumableStream } from '../systems/peers.js';
import { startRunfeed } from '../systems/runfeed.js';
import type { StartSystem } from '../systems/system.js';
import type { Subject, Suite } from './suite.js';

export function runfeedWith(runs: number, python?: string): Subject {
  return async (scope, seconds, { byProcess, profiles }) => {
    const flagsOf = (name: string): string[] =>
      profiles ? ['--cpu-prof', `--cpu-prof-dir=${resolve(profiles, `live-${runs}-${name}`)}`] : [];
    const runfeed = await startRunfeed(scope, {}, flagsOf('server'));
    // The first event of each run is its run.started.
    const sql = 'SELECT sum(last_sequence - 1) AS tokens FROM runfeed.runs';
    return runLiveLoad(scope, runfeed, {
      agent: { runs, to: { url: runfeed.url, apiKey: runfeed.apiKey } },
      agentFlags: flagsOf('agent'),
      python,
      seconds,
      byProcess,
      storedTokens: async () => Number((await runfeed.database.query(sql)).rows[0].tokens),
    });
  };
}

function peerWith(runs: number, start: StartSystem): Subject {
  return async (scope, seconds, { byProcess }) => {
    const peer = await start(scope);
    const paths = Array.from({ length: runs }, (_, run) => peer.publishPath(runId(run)));
    const to = { port: peer.port, needsCreating: peer.needsCreating, paths };
    return runLiveLoad(scope, peer, { agent: { runs, to }, seconds, byProcess });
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

function live(runs: number, ...targets: Target[]): Suite {
  return {
    title: `${runs.toLocaleString('en-US')} live runs, each with a token every 20 ms and a viewer (∞: fell behind)`,
    subjects: {
      runfeed: runfeedWith(runs),
      nchan: peerWith(runs, startNchan),
      'resumable-stream': peerWith(runs, startResumableStream),
    },
    targets: [...targets, ...KEEPS_UP],
  };
}

export const LIVE_SUITES: Record<string, Suite> = {
  'live-20': live(20, limit('p99 ms', 7), limit('cores: servers', 0.415)),
  'live-100': live(100, p99Against('resumable-stream', 3)),
  'live-1000': live(1_000, p99Against('nchan', 3)),
  'live-2000': live(2_000, p99Against('nchan', 5)),
};
