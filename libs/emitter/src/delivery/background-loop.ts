// This module runs the loops that send and poll while nobody awaits them. workerd drops a request's timers and
// fetches, without an error, when that request ends. A later request that needs such a loop starts it again.
import { dropsWorkAfterRequest, type Timer } from '../platform.js';

const HEARTBEAT_INTERVAL = 200;
const STALLED_AFTER = 1_000;

export class BackgroundLoop {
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
    const { generation } = this;
    if (dropsWorkAfterRequest) {
      this.heartbeatAt = Date.now();
      this.heartbeat = setInterval(() => (this.heartbeatAt = Date.now()), HEARTBEAT_INTERVAL);
    }
    queueMicrotask(() => void this.work(() => this.generation === generation));
  }

  /** The work also calls this when it is done. */
  stop(): void {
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
  if (!dropsWorkAfterRequest) return result;
  const check = setInterval(() => {
    for (const { loop } of owners) loop.restartIfStalled();
  }, HEARTBEAT_INTERVAL);
  return result.finally(() => clearInterval(check));
}
