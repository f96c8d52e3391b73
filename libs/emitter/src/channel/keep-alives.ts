// This module decides when one handle's run needs a sign of life, and has the thread stand in while the agent blocks.
import type { SendQueue } from '../delivery/send-queue.js';
import type { KeepAliveThread } from './keep-alive-thread.js';

/** For a run whose idle timeout is not known yet. */
const UNKNOWN_INTERVAL = 500;
const LONGEST_INTERVAL = 5_000;

export class KeepAlives {
  /** Milliseconds; null if the run has none, and absent until the run is known. */
  private idleTimeout: number | null | undefined;
  private sentAt = 0;
  private isInThread = false;

  constructor(
    private readonly queue: SendQueue,
    private readonly thread: KeepAliveThread,
  ) {}

  get knowsRun(): boolean {
    return this.idleTimeout !== undefined;
  }

  /** The longest that the run may go unchecked, in milliseconds. */
  get interval(): number {
    return this.knowsRun ? Math.min(LONGEST_INTERVAL, (this.idleTimeout ?? Infinity) / 4) : UNKNOWN_INTERVAL;
  }

  /** Whether a check that begins now should be a sign of life. A stored write is one too. */
  isNeeded(now: number): boolean {
    const quietFor = now - Math.max(this.sentAt, this.queue.acknowledgedAt);
    return this.idleTimeout !== null && quietFor > this.interval / 2;
  }

  onRecorded(sentAt: number): void {
    this.sentAt = sentAt;
  }

  /** Takes what a check said of a running run. */
  setIdleTimeout(seconds: number | null): void {
    const timeout = seconds ? seconds * 1000 : null;
    if (timeout === this.idleTimeout) return;
    this.idleTimeout = timeout;
    this.isInThread = false;
    if (timeout === null) this.thread.remove(this.queue);
    else this.joinThread(false);
  }

  /** Until the run is known to have an idle timeout, only its own agent starts the thread for it. */
  joinThread(isAgent: boolean): void {
    const mayTimeOut = this.knowsRun ? this.idleTimeout !== null : isAgent || this.thread.isRunning;
    if (this.isInThread || !mayTimeOut || this.queue.hasEnding) return;
    this.isInThread = true;
    this.thread.add(this.queue, this.knowsRun ? this.interval : null, this.queue.attempt);
  }

  /** The channel takes a run off the thread when its last handle leaves. */
  onLeft(): void {
    this.isInThread = false;
  }
}
