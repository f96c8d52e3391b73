// npm run chaos -- --seed 1 --faults 200 --events 1000000 --streams 1
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { until } from '../support/servers.js';
import { plantLoss, plantRepeat, violationsOf, type RunRecord } from './checker.js';
import { brokerFaults, databaseFaults, processFaults, type Fault } from './faults.js';
import { Random } from './random.js';
import { System } from './system.js';
import { Workload } from './workload.js';

const MOST_JOBS = 32;
const LONGEST_RUN = 30 * 60_000;
const SETTLING = 180_000;

const text = (value: string) => ({ type: 'string', default: value }) as const;
const { values } = parseArgs({
  options: { seed: text('1'), faults: text('200'), events: text('1000000'), streams: text('1') },
});
const [seed, faults, events] = [values.seed, values.faults, values.events].map(Number);
if (![seed, faults, events].every((value) => Number.isInteger(value) && value >= 0))
  throw new Error('--seed, --faults and --events take whole numbers.');

const random = new Random(seed);
const system = new System(values.streams);
const workload = new Workload(system, random.fork());
const inflicted = new Map<string, number>();
const began = Date.now();
const say = (line: string) => console.log(`${((Date.now() - began) / 1000).toFixed(0).padStart(4)} s  ${line}`);
let count = 0;
let failure: unknown;
const going = () => !failure && (count < faults || workload.acknowledged < events) && Date.now() - began < LONGEST_RUN;

/** Goes through its faults in a shuffled order, again and again, so that every kind comes up. */
async function inflict(kinds: Fault[], dice: Random, rest: number) {
  for (let deck: Fault[] = []; going(); await sleep(dice.between(0, rest))) {
    if (deck.length === 0) deck = [...kinds];
    const [[name, fault]] = deck.splice(dice.between(0, deck.length - 1), 1);
    inflicted.set(name, (inflicted.get(name) ?? 0) + 1);
    say(`fault ${++count}: ${name} (${workload.acknowledged} events acknowledged)`);
    await fault(dice).catch((error) => (failure ??= error));
  }
}

/** Spreads the events over the faults, and always keeps some runs under way. */
async function write() {
  for (; going(); await sleep(50)) {
    const due = events * Math.min(1.02, (count + 3) / (faults || 1));
    if (workload.underWay < 4 || (workload.underWay < MOST_JOBS && workload.expected < due)) workload.beginRun();
  }
}

function check(runs: RunRecord[]): string[] {
  const violations = runs.flatMap(violationsOf);
  const sample = runs.find((run) => run.acknowledged.owner > 2 && violationsOf(run).length === 0);
  for (const [name, plant] of Object.entries({ loss: plantLoss, repeat: plantRepeat })) {
    const [caught] = sample ? violationsOf(plant(sample)) : [];
    if (caught) say(`a planted ${name} is caught: ${caught}`);
    else violations.push(`a planted ${name} was not caught`);
  }
  for (const { name, process } of system.apps)
    if (!process.running) violations.push(`${name} died: ${process.output.slice(-2000)}`);
  if (count < faults || workload.acknowledged < events) violations.push('the run was cut short');
  return violations;
}

process.once('SIGINT', () => (failure = new Error('Interrupted.')));
try {
  await system.start();
  await workload.start();
  await Promise.all([
    write(),
    inflict(brokerFaults(system), random.fork(), 3000),
    inflict(databaseFaults(system), random.fork(), 12_000),
    inflict(processFaults(system, workload), random.fork(), 500),
  ]);
  if (failure) throw failure;
  say('waiting for every run to end everywhere');
  await until(async () => (await sleep(500), (await workload.unfinished()).length === 0), 'the runs', SETTLING).catch(
    () => say('gave up waiting'),
  );
  await workload.readPostgres();

  const runs = [...workload.runs.values()];
  const violations = check(runs);
  const setAside = await system.stack.query('SELECT run_id, reason FROM runfeed.set_aside');
  violations.push(...setAside.map(({ run_id, reason }) => `${run_id} had a message set aside: ${reason}`));
  const endings = await system.stack.query('SELECT status, count(*) FROM runfeed.runs GROUP BY 1 ORDER BY 1');
  for (const violation of violations.slice(0, 40)) console.log(violation);
  console.log(
    [...inflicted]
      .sort()
      .map(([name, times]) => `${name} ×${times}`)
      .join(', '),
  );
  console.log(endings.map(({ status, count }) => `${count} ${status}`).join(', '));
  const stored = runs.reduce((sum, run) => sum + run.postgres.length, 0);
  say(
    `seed ${seed}: ${count} faults, ${runs.length} runs, ${workload.acknowledged} events acknowledged, ${stored} stored, ${violations.length} violations`,
  );
  process.exitCode = violations.length > 0 ? 1 : 0;
} finally {
  await workload.stop();
  await system.stop();
}
