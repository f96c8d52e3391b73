// The live load gives each of many runs a token every 20 ms from an agent process, and one viewer in this process.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { processTable } from '../../test/support/process-table.js';
import { ROOT, TestProcess } from '../../test/support/processes.js';
import { cpuByProgram, cpuOf, sum, type Measurements } from '../measure.js';
import type { Scope, System } from '../systems/system.js';
import type { AgentSettings } from './agent.js';
import { dueTime, now, TOKEN_INTERVAL_MS, type Schedule } from './schedule.js';
import { Viewers } from './viewers.js';

/** A measurement of under 5 seconds gets a shorter warm-up in proportion. */
const WARM_UP_MS = 7_000;
/** Reading CPU times holds up the viewers, so it is done this long before and after the tokens that are timed. */
const MARGIN_MS = 500;
/** What has not arrived this long after the last token was due is reported as missing. */
const DRAIN_TIMEOUT_MS = 6_000;
const SETUP_MS = 90_000;
const CONNECTED_AT_ONCE = 100;

export interface LiveLoad {
  agent: AgentSettings;
  seconds: number;
  /** Whether to report the CPU for a token in each part. */
  byPart: boolean;
  agentFlags?: string[];
  /** An interpreter, to have the agent use the Python emitter. */
  python?: string;
  /** Counts the tokens in Postgres. */
  storedTokens?(): Promise<number>;
}

/** CPU seconds so far, and the time of the reading in seconds. */
function readCpu(system: System, agent: number): { at: number; servers: Measurements; load: Measurements } {
  const { user, system: kernel } = process.cpuUsage();
  const table = processTable();
  const parts = system.parts && Object.entries(system.parts).map(([name, pids]) => [name, cpuOf(pids, table)] as const);
  return {
    at: now() / 1000,
    servers: parts ? Object.fromEntries(parts) : cpuByProgram(system.pids, table),
    load: { agent: cpuOf([agent], table), viewers: (user + kernel) / 1e6 },
  };
}

function cpuBetween(
  before: ReturnType<typeof readCpu>,
  after: typeof before,
  { agent, byPart }: LiveLoad,
): Measurements {
  const cores = (part: 'servers' | 'load'): Measurements =>
    Object.fromEntries(
      Object.entries(after[part]).map(([name, cpu]) => [
        name,
        (cpu - (before[part][name] ?? 0)) / (after.at - before.at),
      ]),
    );
  const [servers, load] = [cores('servers'), cores('load')];
  const each = byPart ? Object.entries({ agent: load.agent!, ...servers, viewers: load.viewers! }) : [];
  const tokensPerSecond = (agent.runs * 1000) / TOKEN_INTERVAL_MS;
  return {
    'cores: servers': sum(Object.values(servers)),
    'cores: agent': load.agent!,
    ...Object.fromEntries(each.map(([name, value]) => [`µs a token: ${name}`, (value / tokensPerSecond) * 1e6])),
  };
}

export async function runLiveLoad(scope: Scope, system: System, load: LiveLoad): Promise<Measurements> {
  const { runs } = load.agent;
  const env = { AGENT_SETTINGS: JSON.stringify(load.agent) };
  const agent = load.python
    ? scope.own(new TestProcess(load.python, [join(ROOT, 'bench/python/live_agent.py')], { env }))
    : scope.script('live/agent.ts', env, load.agentFlags);
  // An agent with a backlog is slow to heed SIGTERM, which only a CPU profile needs.
  if (!load.agentFlags?.length) scope.defer(() => agent.signal('SIGKILL'));
  const viewers = new Viewers(system);
  scope.defer(() => viewers.close());

  /** Gives whether the condition came true before the deadline. A fault of the agent or a viewer ends the round. */
  const waitFor = async (condition: () => boolean | Promise<boolean>, deadline: number): Promise<boolean> => {
    for (; ; await sleep(50)) {
      if (!agent.running) throw new Error(`The agent stopped: ${agent.stderr.trim().replaceAll('\n', ' ')}`);
      if (viewers.fault) throw viewers.fault;
      if (await condition()) return true;
      if (now() > deadline) return false;
    }
  };
  const waitUntil = (time: number): Promise<boolean> => waitFor(() => false, time);

  const setupDeadline = now() + SETUP_MS;
  if (!(await waitFor(() => agent.stdout.includes('ready'), setupDeadline)))
    throw new Error('The agent could not open its runs in time.');
  for (let added = 1; added <= runs; added++) {
    viewers.add();
    const endsGroup = added % CONNECTED_AT_ONCE === 0 || added === runs;
    if (endsGroup && !(await waitFor(() => viewers.received === added, setupDeadline)))
      throw new Error('The viewers could not connect in time.');
  }

  const warmUp = WARM_UP_MS * Math.min(1, load.seconds / 5);
  const firstTimed = 2 + Math.ceil(warmUp / TOKEN_INTERVAL_MS);
  const timedPerRun = Math.round((load.seconds * 1000) / TOKEN_INTERVAL_MS);
  const lastTimed = firstTimed + timedPerRun - 1;
  const schedule: Schedule = { runs, start: now() + 50, lastToken: lastTimed + MARGIN_MS / TOKEN_INTERVAL_MS };
  const end = dueTime(schedule, runs - 1, schedule.lastToken);
  const tokens = runs * schedule.lastToken;
  viewers.time(schedule, firstTimed, lastTimed);
  agent.stdin.end(JSON.stringify(schedule));

  await waitUntil(schedule.start + warmUp - MARGIN_MS);
  const before = readCpu(system, agent.pid);
  await waitUntil(end - 50);
  const after = readCpu(system, agent.pid);

  const secondsUntilStored = async (count: () => Promise<number>): Promise<number> =>
    (await waitFor(async () => (await count()) >= tokens, end + DRAIN_TIMEOUT_MS)) ? (now() - end) / 1000 : Infinity;
  const [behind] = await Promise.all([
    load.storedTokens && secondsUntilStored(load.storedTokens),
    waitFor(() => viewers.received >= tokens, end + DRAIN_TIMEOUT_MS),
  ]);
  return {
    'p50 ms': viewers.latencies.percentile(0.5, runs * timedPerRun),
    'p99 ms': viewers.latencies.percentile(0.99, runs * timedPerRun),
    'tokens undelivered': tokens - viewers.received,
    ...cpuBetween(before, after, load),
    connections: Number(agent.stdout.match(/(?<=connections )\d+/g)!.at(-1)),
    ...(behind !== undefined && { 'Postgres behind, s': behind }),
  };
}
