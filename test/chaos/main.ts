// npm run chaos -- --seed 1 --faults 200 --events 1000000 --streams 1
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ensurePython } from '../../scripts/python-env.js';
import { until } from '../support/servers.js';
import { plantChangedEnding, plantLoss, plantRepeat, violationsOf, type RunRecord } from './checker.js';
import { EndingWatcher } from './ending-watcher.js';
import { brokerFaults, databaseFaults, processFaults } from './faults.js';
import { quotaFault } from './quota.js';
import { Random } from './random.js';
import { rollbackFault } from './rollback.js';
import { Schedule } from './schedule.js';
import { skewFaults } from './skew.js';
import { slowLinkFaults } from './slow-link.js';
import { System } from './system.js';
import { Workload } from './workload.js';

const MOST_JOBS = 32;
const TASKS = 4;
const LONGEST_RUN = 30 * 60_000;
const SETTLING = 180_000;

const text = (value: string) => ({ type: 'string', default: value }) as const;
const { values } = parseArgs({
  options: { seed: text('1'), faults: text('200'), events: text('1000000'), streams: text('1') },
});
const [seed, faults, events] = [values.seed, values.faults, values.events].map(Number);
if (![seed, faults, events].every((value) => Number.isInteger(value) && value >= 0))
  throw new Error('--seed, --faults and --events take whole numbers.');

const python = ensurePython();
const random = new Random(seed);
const system = new System(Number(values.streams));
const workload = new Workload(system, random.fork());
const watcher = new EndingWatcher(system, workload.runs, random.fork());
const began = Date.now();
const say = (line: string) => console.log(`${((Date.now() - began) / 1000).toFixed(0).padStart(4)} s  ${line}`);
let schedule: Schedule;
let failure: unknown;
const complete = () => schedule.complete && workload.acknowledged >= events;
const going = () => !failure && !complete() && Date.now() - began < LONGEST_RUN;

/** Spreads the events over the faults, and keeps some runs under way until the last fault is over. */
async function write(inflicting: Promise<void>) {
  let over = false;
  void inflicting.then(() => (over = true));
  for (; !over; await sleep(50)) {
    const due = events * Math.min(1.02, (schedule.count + 3) / (faults || 1));
    if (workload.underWay < 4 || (workload.underWay < MOST_JOBS && workload.expected < due)) workload.beginRun();
    if (workload.tasks.underWay < TASKS) workload.beginTask();
  }
}

function check(runs: RunRecord[]): string[] {
  const violations = runs.flatMap(violationsOf);
  const sample = runs.find((run) => run.acknowledged.owner > 2 && violationsOf(run).length === 0);
  for (const [name, plant] of Object.entries({
    loss: plantLoss,
    repeat: plantRepeat,
    'change of ending': plantChangedEnding,
  })) {
    const [caught] = sample ? violationsOf(plant(sample)) : [];
    if (caught) say(`a planted ${name} is caught: ${caught}`);
    else violations.push(`a planted ${name} was not caught`);
  }
  for (const { name, process } of system.apps)
    if (!process.running) violations.push(`${name} died: ${process.output.slice(-2000)}`);
  for (const kind of new Set(workload.writers.map((writer) => writer.kind))) {
    if (workload.acknowledgedBy[kind]) say(`${kind} writers had ${workload.acknowledgedBy[kind]} events acknowledged`);
    else violations.push(`no ${kind} writer had an event acknowledged`);
  }
  const { attempts, killed } = workload.tasks;
  say(`${runs.filter(({ task }) => task).length} tasks took ${attempts} attempts, of which ${killed} were killed`);
  if (killed === 0) violations.push('no worker was killed during a task');
  if (!complete()) violations.push('the run was cut short');
  return violations;
}

process.once('SIGINT', () => (failure = new Error('Interrupted.')));
try {
  await system.start();
  await workload.start(python);
  schedule = new Schedule(
    [
      { faults: [...brokerFaults(system), ...slowLinkFaults(system), quotaFault(system)], longestRest: 3000 },
      { faults: [...databaseFaults(system), rollbackFault(system)], longestRest: 12_000 },
      { faults: [...processFaults(system, workload), ...skewFaults(system, workload)], longestRest: 500 },
    ],
    faults,
  );
  watcher.start();
  const inflicting = schedule.run(random, {
    going,
    begin: (name) => say(`fault ${schedule.count}: ${name} (${workload.acknowledged} events acknowledged)`),
    fail: (error) => (failure ??= error),
  });
  await Promise.all([write(inflicting), inflicting]);
  if (failure) throw failure;
  workload.tasks.stopKilling();
  say('waiting for every run to end everywhere');
  await until(async () => (await sleep(500), (await workload.unfinished()).length === 0), 'the runs', SETTLING).catch(
    () => say('gave up waiting'),
  );
  await watcher.finish();
  await workload.readPostgres();

  const runs = [...workload.runs.values()];
  const violations = check(runs);
  const setAside = await system.stack.query('SELECT run_id, reason FROM runfeed.set_aside');
  violations.push(...setAside.map(({ run_id, reason }) => `${run_id} had a message set aside: ${reason}`));
  const endings = await system.stack.query('SELECT status, count(*) FROM runfeed.runs GROUP BY 1 ORDER BY 1');
  for (const violation of violations.slice(0, 40)) console.log(violation);
  console.log(
    [...schedule.inflicted]
      .sort()
      .map(([name, times]) => `${name} ×${times}`)
      .join(', '),
  );
  console.log(endings.map(({ status, count }) => `${count} ${status}`).join(', '));
  const stored = runs.reduce((sum, run) => sum + run.postgres.length, 0);
  say(
    `seed ${seed}: ${schedule.count} faults of ${schedule.inflicted.size} kinds, ${runs.length} runs, ${workload.acknowledged} events acknowledged, ${stored} stored, ${violations.length} violations`,
  );
  process.exitCode = violations.length > 0 ? 1 : 0;
} finally {
  await watcher.stop();
  await workload.stop();
  await system.stop();
}
