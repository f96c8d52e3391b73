import { randomUUID } from 'node:crypto';
import pLimit from 'p-limit';
import type { Scope, System } from '../systems/system.js';
import { Publisher } from './publisher.js';
import { Viewer, type Audience } from './viewer.js';

const ARRIVAL_TIMEOUT = 60_000;
const CONNECTING_AT_ONCE = 50;

/** A run, what was sent to it, and what its viewers have got. */
export class WatchedRun implements Audience {
  readonly viewers: Viewer[] = [];
  sent = 0;
  onArrival: ((number: number) => void) | undefined;
  private delivered = 0;
  private fault: Error | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly system: System,
    readonly id: string = randomUUID(),
  ) {}

  /** Runs with one event each, which all their viewers have. */
  static async open(scope: Scope, system: System, count: number, viewersEach: number): Promise<WatchedRun[]> {
    const runs = Array.from({ length: count }, () => new WatchedRun(system));
    scope.defer(() => runs.forEach((run) => run.disconnect()));
    await inLanes(system, runs, async (run, publisher) => {
      if (system.needsCreating) await publisher.create(run.id);
      await run.publish(publisher, 1);
    });
    await WatchedRun.gather(runs, viewersEach);
    return runs;
  }

  /** Connects viewers, a few at a time, and waits until they have all events. */
  static async gather(runs: WatchedRun[], viewersEach: number): Promise<void> {
    await pLimit(CONNECTING_AT_ONCE).map(runs, async (run) => {
      while (run.viewers.length < viewersEach) {
        const adding = Math.min(viewersEach - run.viewers.length, Math.ceil(CONNECTING_AT_ONCE / runs.length));
        for (let added = 0; added < adding; added++) run.watch();
        await run.within(0);
      }
    });
  }

  watch(after = 0): void {
    const viewer = new Viewer(this.system, this.id, this, after);
    this.viewers.push(viewer);
    this.delivered += after;
    viewer.connect();
  }

  publish(publisher: Publisher, count: number): Promise<void> {
    return publisher.publish(this.id, (this.sent += count) - count, count);
  }

  /** Waits until the viewers are on average no more than `events` behind. With 0, each has every event. */
  async within(events: number): Promise<void> {
    while (!this.fault && this.delivered < (this.sent - events) * this.viewers.length) {
      const timer = setTimeout(() => this.onFault(new Error(`Events of ${this.id} did not arrive.`)), ARRIVAL_TIMEOUT);
      await new Promise<void>((resolve) => (this.wake = resolve));
      clearTimeout(timer);
    }
    if (this.fault) throw this.fault;
  }

  disconnect(): void {
    for (const viewer of this.viewers) viewer.close();
  }

  onEvents({ seen }: Viewer, count: number): void {
    this.delivered += count;
    if (this.onArrival) for (let number = seen - count + 1; number <= seen; number++) this.onArrival(number);
    this.wake?.();
  }

  onFault(error: Error): void {
    this.fault ??= error;
    this.wake?.();
  }
}

/** Works through items on a few connections. */
export async function inLanes<T>(
  system: System,
  items: T[],
  work: (item: T, publisher: Publisher) => Promise<void>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    const publisher = new Publisher(system);
    try {
      while (next < items.length) await work(items[next++]!, publisher);
    } finally {
      publisher.close();
    }
  };
  await Promise.all(Array.from({ length: Math.min(items.length, 64) }, lane));
}
