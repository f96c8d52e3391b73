/** Lets long computations give the event loop back. They share one slice of each turn, however many they are. */
import { setImmediate } from 'node:timers';

const SHARED_MILLISECONDS = 10;
/** Work that is done within this time never queues behind long work. */
const OWN_MILLISECONDS = 1;

/** When this turn's slice began; nothing until somebody needs it. */
let sharedStart: number | undefined;
const waiting: (() => void)[] = [];

/** Write `if (slice.isOver) await slice.next()` in the loop. */
export class TimeSlice {
  private began = performance.now();

  get isOver(): boolean {
    return performance.now() - this.began > OWN_MILLISECONDS && sharedTimeUsed() > SHARED_MILLISECONDS;
  }

  /** Waits until I/O, and all who waited before, have had their turn. */
  async next(): Promise<void> {
    sharedTimeUsed();
    await new Promise<void>((resolve) => waiting.push(resolve));
    this.began = performance.now();
  }

  async forEach<Item>(items: Iterable<Item>, handle: (item: Item) => void): Promise<void> {
    for (const item of items) {
      handle(item);
      if (this.isOver) await this.next();
    }
  }
}

/** Begins this turn's slice, unless it has begun. */
function sharedTimeUsed(): number {
  if (sharedStart === undefined) {
    sharedStart = performance.now();
    setImmediate(() => void resumeWaiting());
  }
  return performance.now() - sharedStart;
}

async function resumeWaiting(): Promise<void> {
  sharedStart = undefined;
  for (let left = waiting.length; left > 0 && sharedTimeUsed() <= SHARED_MILLISECONDS; left--) {
    waiting.shift()!();
    // A tick that a microtask asks for follows all microtasks, so the resumed work has paused again by then.
    await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
  }
}
