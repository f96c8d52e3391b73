// The viewers of the live load, one for each run, time every token from when it was due.
import { Viewer } from '../load/viewer.js';
import type { System } from '../systems/system.js';
import { Histogram } from './histogram.js';
import { dueTime, now, runId, type Schedule } from './schedule.js';

export class Viewers {
  readonly latencies = new Histogram();
  received = 0;
  /** The first token that was lost, repeated or out of order, or the first stream that was cut off. */
  fault: Error | undefined;
  private readonly viewers: Viewer[] = [];
  private timed: { schedule: Schedule; first: number; last: number } | undefined;

  constructor(private readonly system: System) {}

  /** Connects the viewer of the next run. */
  add(): void {
    const run = this.viewers.length;
    const viewer = new Viewer(this.system, runId(run), {
      onEvents: ({ seen }, count) => this.record(run, seen - count + 1, seen),
      onFault: (error) => void (this.fault ??= error),
    });
    this.viewers.push(viewer);
    viewer.connect();
  }

  /** Keeps the latencies of each run's tokens from `first` to `last`. */
  time(schedule: Schedule, first: number, last: number): void {
    this.timed = { schedule, first, last };
  }

  close(): void {
    for (const viewer of this.viewers) viewer.close();
  }

  private record(run: number, from: number, to: number): void {
    this.received += to - from + 1;
    if (!this.timed) return;
    const { schedule, first, last } = this.timed;
    const time = now();
    for (let token = Math.max(from, first); token <= Math.min(to, last); token++)
      this.latencies.record(time - dueTime(schedule, run, token));
  }
}
