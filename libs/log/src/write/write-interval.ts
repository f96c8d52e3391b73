// This module decides how long a run's deltas wait to be joined into one record, so that batches grow with load.

const SAMPLE_EVERY = 250;
/** The share of its time for which the event loop works, above which writes are spaced and below which they close up. */
const UTILIZATION = { busy: 0.8, calm: 0.6 };
/** With fewer runs, the one write in flight per run already bounds the cost. */
const MANY_RUNS = 200;
/** Writes are never spaced to fewer than this in all. */
const WRITES_PER_SECOND = 10_000;
const LONGEST_INTERVAL = 200;
const STEP = 10;

/** Spaces each run's writes while many runs keep this process busy. Otherwise it delays nothing. */
export class WriteInterval {
  /** The least time between two writes of deltas to one run. */
  milliseconds = 0;
  private readonly runs = new Set<string>();
  private sampledAt = 0;

  /** `utilization` gives the event loop's since the call before. */
  constructor(private readonly utilization: () => number = eventLoopMeter()) {}

  noteWrite(runId: string, now: number): void {
    const elapsed = now - this.sampledAt;
    if (elapsed >= SAMPLE_EVERY) {
      this.milliseconds = this.nextInterval(elapsed);
      this.sampledAt = now;
      this.runs.clear();
    }
    this.runs.add(runId);
  }

  private nextInterval(elapsed: number): number {
    const utilization = this.utilization();
    const wasQuiet = elapsed > 4 * SAMPLE_EVERY && utilization < UTILIZATION.calm;
    if (wasQuiet || this.runs.size < MANY_RUNS) return 0;
    const most = Math.min((this.runs.size / WRITES_PER_SECOND) * 1000, LONGEST_INTERVAL);
    if (utilization > UTILIZATION.busy) return Math.min(this.milliseconds * 2 + STEP, most);
    return Math.min(
      utilization < UTILIZATION.calm ? Math.max(this.milliseconds * 0.75 - STEP, 0) : this.milliseconds,
      most,
    );
  }
}

function eventLoopMeter(): () => number {
  let before = performance.eventLoopUtilization();
  return () => {
    const { utilization } = performance.eventLoopUtilization(before);
    before = performance.eventLoopUtilization();
    return utilization;
  };
}
