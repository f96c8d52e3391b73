// The faults of a wrong clock, in an app or in a writer.
import { setTimeout as sleep } from 'node:timers/promises';
import type { TestProcess } from '../support/processes.js';
import { HOUR } from '../support/wrong-clock.js';
import type { Clock } from './clock.js';
import type { Random } from './random.js';
import type { Fault } from './schedule.js';
import type { System } from './system.js';
import type { Workload } from './workload.js';

type Host = { clock: Clock; process: TestProcess };

/** The clock jumps by more than a run may last, and back some seconds later. Every writer begins a run in between. */
export function skewFaults({ apps }: System, workload: Workload): Fault[] {
  const skew = async (hosts: Host[], sign: number, random: Random) => {
    const offset = sign * random.between(2 * HOUR, 48 * HOUR);
    for (const { clock, process } of hosts) clock.set(process, offset);
    await sleep(200);
    for (const writer of workload.writers) workload.beginRun(writer);
    await sleep(random.between(3000, 6000));
    for (const { clock, process } of hosts) clock.set(process, 0);
  };
  // One instance of each app and one writer of each kind, so that a short run leaves none of them out.
  const oneOfEach = <Item extends Host>(items: Item[], kindOf: (item: Item) => string, random: Random) =>
    [...new Set(items.map(kindOf))].map((kind) => random.pick(items.filter((item) => kindOf(item) === kind)));
  const targets = {
    apps: (random: Random) => oneOfEach(apps, ({ name }) => name, random),
    writers: (random: Random) => oneOfEach(workload.writers, ({ kind }) => kind, random),
  };
  return Object.entries(targets).flatMap(([target, pick]) =>
    Object.entries({ ahead: 1, behind: -1 }).map(([direction, sign]): Fault => [
      `set clocks of ${target} ${direction}`,
      (random) => skew(pick(random), sign, random),
      { required: true },
    ]),
  );
}
