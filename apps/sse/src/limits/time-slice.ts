/** Lets a long computation give the event loop back. */
import { setImmediate } from 'node:timers/promises';

const MILLISECONDS = 10;

/** Write `if (slice.isOver) await slice.next()` in the loop. */
export class TimeSlice {
  private began = performance.now();

  get isOver(): boolean {
    return performance.now() - this.began > MILLISECONDS;
  }

  async next(): Promise<void> {
    await setImmediate();
    this.began = performance.now();
  }
}
