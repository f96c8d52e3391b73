import { queryableText, type LaneCheckpoint, type LeasedLane } from '#libs/store';

export const LEASE_DURATION = 8_000;
/** Sending stops this long before another dispatcher could take the lane. */
const MARGIN = 1_500;
const RENEW_AFTER = 2_000;
/** After this long a lane is given back, so that other runs get their turn and changes to the endpoint apply. */
const TURN = 1_000;

/** One held lane: its progress, kept in memory between checkpoints, and the right to send for it. */
export class Lease {
  /** Set when the work is over: milliseconds until the lane is due again. */
  releaseFor: number | undefined;
  private readonly aborter = new AbortController();
  private turnEnds = performance.now() + TURN;
  private expiry: NodeJS.Timeout | undefined;
  private renewedAt = 0;
  private savedCursor = 0;

  constructor(
    readonly lane: LeasedLane,
    askedAt: number,
  ) {
    this.renewed(askedAt, lane.cursor);
  }

  get signal(): AbortSignal {
    return this.aborter.signal;
  }

  /** It reads the clock, since after a stall the timer may not have fired yet. */
  get held(): boolean {
    return !this.signal.aborted && performance.now() < this.safeUntil;
  }

  get turnIsOver(): boolean {
    return performance.now() >= this.turnEnds;
  }

  get needsCheckpoint(): boolean {
    if (this.releaseFor !== undefined || this.lane.cursor !== this.savedCursor) return true;
    return performance.now() - this.renewedAt >= RENEW_AFTER;
  }

  /** Counted from when Postgres was asked, so our lease always ends before the one that it recorded. */
  renewed(askedAt: number, savedCursor: number): void {
    this.renewedAt = askedAt;
    this.savedCursor = savedCursor;
    clearTimeout(this.expiry);
    this.expiry = setTimeout(() => this.abort(), Math.max(this.safeUntil - performance.now(), 0)).unref();
  }

  advance(cursor: number): void {
    this.lane.cursor = cursor;
    this.lane.attempts = 0;
    this.lane.last_error = null;
  }

  failed(error: string): void {
    this.lane.attempts++;
    this.lane.last_error = queryableText(error);
  }

  checkpoint(): LaneCheckpoint {
    const { endpoint_id, run_id, lease, cursor, attempts, last_error } = this.lane;
    const timing = { release: this.releaseFor !== undefined, due_in: this.releaseFor ?? LEASE_DURATION };
    return { endpoint_id, run_id, lease, cursor, attempts, last_error, ...timing };
  }

  endTurn(): void {
    this.turnEnds = 0;
  }

  abort(): void {
    this.aborter.abort();
  }

  dispose(): void {
    clearTimeout(this.expiry);
  }

  private get safeUntil(): number {
    return this.renewedAt + LEASE_DURATION - MARGIN;
  }
}
