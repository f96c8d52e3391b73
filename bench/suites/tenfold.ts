// This suite takes each route and worker to ten times a usual size, under a small heap and beside a small live run.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Api, delta, newRunId } from '../../test/support/api.js';
import type { Measurements } from '../measure.js';
import type { Medians, Target } from '../report.js';
import { startDeployment } from '../systems/deployment.js';
import type { LiveRunfeed } from '../systems/runfeed.js';
import { Scope } from '../systems/system.js';
import { DIMENSIONS, type Load } from '../tenfold/dimensions.js';
import { Refusal, stepsFor } from '../tenfold/steps.js';
import type { Row, Suite } from './suite.js';

const ENV = { NODE_OPTIONS: '--max-old-space-size=256', RUNFEED_WEBHOOK_ALLOW_CIDRS: '127.0.0.0/8' };
const TOKEN_PAUSE = 20;

interface Outcome {
  result: number | Error;
  heldUp: number;
}

/** Publishes to a small run until `work` is over. Gives the longest time that a token took to reach its viewer. */
async function longestWait(api: Api, work: () => Promise<unknown>): Promise<number> {
  const id = newRunId();
  await api.publish(id, delta('first'));
  const viewer = await api.stream(id, 'coalesce=0');
  let [over, longest] = [false, 0];
  const working = work().finally(() => (over = true));
  try {
    for (let count = 2; !over; count++) {
      const start = performance.now();
      await api.publish(id, delta('word'));
      for (; viewer.frames.length < count; await sleep(1))
        if (viewer.closed || performance.now() - start > 60_000) throw new Error('its viewer got nothing more');
      longest = Math.max(longest, performance.now() - start);
      await Promise.race([working, sleep(TOKEN_PAUSE)]);
    }
  } finally {
    await working;
    await viewer.close();
  }
  return longest;
}

function deadParts({ parts = {} }: LiveRunfeed): string[] {
  return Object.keys(parts).filter((name) => parts[name]!.some((pid) => !existsSync(`/proc/${pid}`)));
}

/** Stops at the step in which a process dies. */
function takeThrough(runfeed: LiveRunfeed, load: Load, only?: string): Promise<Map<string, Outcome>> {
  return Scope.run(async (scope) => {
    const { relay, read, publish } = await stepsFor(scope, runfeed, load);
    const outcomes = new Map<string, Outcome>();
    for (const steps of [...relay, ...(only === 'relay' ? [] : read), ...(only ? [] : publish)]) {
      const results = new Map<string, number | Error>();
      const time = async ([name, step]: [string, () => Promise<unknown>]): Promise<void> => {
        const start = performance.now();
        results.set(
          name,
          await step().then(
            () => performance.now() - start,
            (error: Error) => error,
          ),
        );
      };
      const wait = await longestWait(new Api(runfeed.url, runfeed.apiKey), () =>
        Promise.all(Object.entries(steps).map(time)),
      ).catch((error: Error) => sleep(1_000, new Error(`the small run failed: ${error.message}`)));
      const dead = deadParts(runfeed);
      for (const name of Object.keys(steps)) {
        if (dead.length > 0) outcomes.set(name, { result: new Error(`${dead.join(', ')} died`), heldUp: NaN });
        else if (wait instanceof Error) outcomes.set(name, { result: wait, heldUp: NaN });
        else outcomes.set(name, { result: results.get(name)!, heldUp: wait });
      }
      if (dead.length > 0) break;
    }
    return outcomes;
  });
}

/** A refusal has no time, and so no growth. */
function compare(usual: Outcome, tenfold: Outcome): Measurements | Error {
  const row: Measurements = { 'small run, ms': Math.max(usual.heldUp, tenfold.heldUp) };
  for (const [size, { result }] of Object.entries({ usual, tenfold })) {
    if (result instanceof Refusal) row[`${size}, refused with`] = result.status;
    else if (result instanceof Error) return new Error(`at ${size} size, ${result.message}`);
    else row[`${size}, ms`] = result;
  }
  const growth = row['tenfold, ms']! / row['usual, ms']!;
  return Number.isNaN(growth) ? row : { ...row, growth };
}

const rowNames = new Set<string>();

/** One deployment serves all dimensions, unless a part of it dies. */
async function rows(only: string[] = Object.keys(DIMENSIONS)): Promise<Row[]> {
  if (!only.every((name) => name in DIMENSIONS))
    throw new Error(`--only takes some of: ${Object.keys(DIMENSIONS).join(', ')}.`);
  const [left, table] = [[...only], [] as Row[]];
  while (left.length > 0) {
    await Scope.run(async (scope) => {
      const runfeed = await startDeployment(scope, { natsNodes: 1, sseInstances: 1 }, ENV);
      await takeThrough(runfeed, DIMENSIONS['tool calls']!.load(50));
      do {
        const name = left.shift()!;
        console.error(`Measuring ${name}…`);
        const dimension = DIMENSIONS[name]!;
        const [usual, tenfold] = [dimension.load(dimension.usual), dimension.load(10 * dimension.usual)];
        const before = await takeThrough(runfeed, usual, dimension.only);
        const after = deadParts(runfeed).length > 0 ? before : await takeThrough(runfeed, tenfold, dimension.only);
        for (const [step, outcome] of before) {
          const larger = after === before ? undefined : after.get(step);
          const unmeasured = { result: new Error('not measured, since a process had died'), heldUp: NaN };
          rowNames.add(`${name}: ${step}`);
          table.push([`${name}: ${step}`, compare(outcome, larger ?? unmeasured)]);
        }
      } while (left.length > 0 && deadParts(runfeed).length === 0);
    });
  }
  return table;
}

function worst(measurement: string): Target['value'] {
  return (of: Medians) => {
    const values = [...rowNames].map((row) => of(row, measurement)).filter(Number.isFinite);
    return values.length > 0 ? Math.max(...values) : NaN;
  };
}

export const TENFOLD: Suite = {
  title: 'Each route and worker at a usual size and at ten times that, with heaps of 256 MB',
  subjects: {},
  rows,
  targets: [
    { what: 'The most that a time grows, of the steps that were answered', value: worst('growth'), atMost: 12 },
    { what: 'The longest wait of a small run, in ms', value: worst('small run, ms'), atMost: 250 },
  ],
};
