// This module keeps a feed working on workerd, which drops an incoming request's timers and fetches, without an error,
// when that request ends. A later request that needs such work starts it again. Elsewhere nothing is ever restarted.
import { isWorkerd, type Timer } from './platform.js';

const HEARTBEAT_INTERVAL = 200;
const STALLED_AFTER = 1_000;

/** Work that goes on while nobody awaits it, such as sending and polling. */
export class BackgroundLoop {
  isRunning = false;
  /** Counts starts and stops, by which a loop that was only slow sees that it was replaced. */
  private generation = 0;
  /** Only on workerd, where it is dropped together with the loop. */
  private heartbeat: Timer | undefined;
  private heartbeatAt = 0;

  /** `work` must be safe to start again at any `await`, and must change nothing once `isCurrent` says no. */
  constructor(private readonly work: (isCurrent: () => boolean) => Promise<void>) {}

  /** The work begins in a microtask, after the caller's own synchronous code. */
  start(): void {
    this.stop();
    this.isRunning = true;
    const { generation } = this;
    if (isWorkerd) {
      this.heartbeatAt = Date.now();
      this.heartbeat = setInterval(() => (this.heartbeatAt = Date.now()), HEARTBEAT_INTERVAL);
    }
    queueMicrotask(() => void this.work(() => this.generation === generation));
  }

  /** The work also calls this when it is done. */
  stop(): void {
    this.isRunning = false;
    this.generation++;
    clearInterval(this.heartbeat);
    this.heartbeat = undefined;
  }

  restartIfStalled(): void {
    if (this.heartbeat !== undefined && Date.now() - this.heartbeatAt > STALLED_AFTER) this.start();
  }
}

/** Waits for a result, and meanwhile restarts any stalled loop among those that it depends on. */
export function waitOnLoops<Result>(
  result: Promise<Result>,
  owners: Iterable<{ loop: BackgroundLoop }>,
): Promise<Result> {
  if (!isWorkerd) return result;
  const check = setInterval(() => {
    for (const { loop } of owners) loop.restartIfStalled();
  }, HEARTBEAT_INTERVAL);
  return result.finally(() => clearInterval(check));
}

/** On workerd each run handle gets its own, or one request's end would drop what was under way for the others. */
export function sharedIfSafe<Part>(shared: Part, createOwn: () => Part): Part {
  return isWorkerd ? createOwn() : shared;
}

/** Whether work that an earlier call began is sure to settle. If not, a later call must do all of it again. */
export function willSettle(earlier: Promise<unknown> | undefined): boolean {
  return earlier !== undefined && !isWorkerd;
}
