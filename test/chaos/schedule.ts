// Decides which fault comes next, and counts what was inflicted.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from './random.js';

interface Conditions {
  /** Even a short run must include it. */
  required?: boolean;
  /** No other fault may be under way meanwhile. */
  alone?: boolean;
}

/** `inflict` does the damage, and resolves when it is undone. */
export type Fault = [name: string, inflict: (random: Random) => Promise<unknown>, conditions?: Conditions];

/** Faults of one lane come one after another; those of different lanes overlap. */
export interface Lane {
  faults: Fault[];
  /** The most milliseconds between two of them. */
  longestRest: number;
}

export class Schedule {
  count = 0;
  /** How often, by name. */
  readonly inflicted = new Map<string, number>();
  private readonly underWay = new Set<Promise<unknown>>();
  private exclusive: Promise<unknown> | undefined;

  constructor(
    private readonly lanes: Lane[],
    private readonly wanted: number,
  ) {}

  get complete() {
    return this.count >= this.wanted && !this.lanes.some(({ faults }) => faults.some((fault) => this.isOwed(fault)));
  }

  /** Each lane goes through its faults in a shuffled order, again and again, so that every kind comes up. */
  async run(random: Random, on: { going(): boolean; begin(name: string): void; fail(error: unknown): void }) {
    const runLane = async ({ faults, longestRest }: Lane, dice: Random) => {
      for (let deck: Fault[] = []; on.going(); await sleep(dice.between(0, longestRest))) {
        if (deck.length === 0) deck = [...faults];
        // From half-way on, what is required goes first.
        const owed = this.count >= this.wanted / 2 ? deck.filter((fault) => this.isOwed(fault)) : [];
        const fault = dice.pick(owed.length > 0 ? owed : deck);
        deck = deck.filter((other) => other !== fault);
        const [name, inflict, conditions] = fault;
        await this.inTurn(conditions?.alone, () => {
          this.count++;
          this.inflicted.set(name, (this.inflicted.get(name) ?? 0) + 1);
          on.begin(name);
          return inflict(dice).catch(on.fail);
        });
      }
    };
    await Promise.all(this.lanes.map((lane) => runLane(lane, random.fork())));
  }

  private isOwed([name, , conditions]: Fault) {
    return Boolean(conditions?.required) && !this.inflicted.has(name);
  }

  private async inTurn(alone: boolean | undefined, work: () => Promise<unknown>) {
    while (this.exclusive) await this.exclusive;
    const done = alone ? Promise.all(this.underWay).then(work) : work();
    if (alone) this.exclusive = done.finally(() => (this.exclusive = undefined));
    this.underWay.add(done);
    await done;
    this.underWay.delete(done);
  }
}
