// This module tracks a dispatcher's time-limited right to send for one lane, so that no two dispatchers send for it at
// once.
import { queryableText, type LaneCheckpoint, type LeasedLane } from '#libs/store';

export const LEASE_DURATION = 8_000;
/** Sending stops this long before another dispatcher could take the lane. */
const MARGIN = 1_500;
const RENEW_AFTER = 2_000;
/** After this long a lane is given back, so that other runs get their turn and changes to the endpoint apply. */
const TURN = 1_000;

type Saved = Pick<LaneCheckpoint, 'cursor' | 'batch_through'>;

export interface LeaseHolder {
  /** Resolves after an attempt at a checkpoint. */
  save(): Promise<void>;
  halt(endpointId: string): void;
}

/** One held lane: its progress, kept in memory between checkpoints, and the right to send for it. */
export class Lease {
  /** Set when the work is over: milliseconds until the lane is due again. */
  releaseFor: number | undefined;
  private readonly aborter = new AbortController();
  /** Counted from the first request, so that slow reads cannot use up every turn. */
  private turnEnds: number | undefined;
  private expiry: NodeJS.Timeout | undefined;
  private renewedAt = 0;
  private replayed = 0;
  private saved: Saved;

  constructor(
    readonly lane: LeasedLane,
    askedAt: number,
    private readonly pool: LeaseHolder,
  ) {
    this.saved = { ...lane };
    this.renewed(askedAt, this.saved);
  }

  get signal(): AbortSignal {
    return this.aborter.signal;
  }

  /** It reads the clock, since after a stall the timer may not have fired yet. */
  get held(): boolean {
    return !this.signal.aborted && performance.now() < this.safeUntil;
  }

  get turnIsOver(): boolean {
    this.turnEnds ??= performance.now() + TURN;
    return performance.now() >= this.turnEnds;
  }

  get needsCheckpoint(): boolean {
    const { cursor, batch_through } = this.saved;
    if (this.releaseFor !== undefined || this.lane.cursor !== cursor || this.lane.batch_through !== batch_through)
      return true;
    return performance.now() - this.renewedAt >= RENEW_AFTER;
  }

  /** Counted from when Postgres was asked, so our lease always ends before the one that it recorded. */
  renewed(askedAt: number, saved: Saved): void {
    this.renewedAt = askedAt;
    this.saved = saved;
    clearTimeout(this.expiry);
    this.expiry = setTimeout(() => this.abort(), Math.max(this.safeUntil - performance.now(), 0)).unref();
  }

  /** What is owed, as ascending (after, through] pairs: replays of earlier events, what is new, and replays beyond it. */
  *owedRanges(): Generator<[after: number, through: number]> {
    const { replay, cursor, target } = this.lane;
    // `replay` is the text of a Postgres multirange, such as {[3,7),[9,10)}, whose ends are exclusive.
    const replays = [...replay.matchAll(/(\d+),(\d+)/g)].map(([, first, end]) => ({
      after: Number(first) - 1,
      through: Number(end) - 1,
    }));
    for (const { after, through } of replays) if (after < cursor) yield [after, Math.min(through, cursor)];
    if (cursor < target) yield [cursor, target];
    // The filters left these out when they were published.
    for (const { after, through } of replays) if (through > target) yield [Math.max(after, target), through];
  }

  sentAllRanges(): void {
    this.replayed = Number.MAX_SAFE_INTEGER;
  }

  /** How far the range that began after `after` has got. */
  position(after: number): number {
    return Math.max(after, this.replayed);
  }

  isReplay(sequence: number): boolean {
    return sequence <= this.lane.cursor || sequence > this.lane.target;
  }

  advance(sequence: number): void {
    if (!this.isReplay(sequence)) this.lane.cursor = sequence;
    this.replayed = Math.max(this.replayed, sequence);
    this.lane.attempts = this.lane.throttled_attempts = this.lane.throttled_seconds = 0;
    this.lane.last_error = null;
  }

  /** Saves where a batch ends before it is first sent, and says if that worked. A replay's range is fixed already. */
  async freezeBatch(through: number): Promise<boolean> {
    if (this.isReplay(through) || through === this.saved.batch_through) return true;
    this.lane.batch_through = through;
    await this.pool.save();
    return through === this.saved.batch_through;
  }

  /** Ends the turn of every lane of this endpoint that this dispatcher holds. */
  haltEndpoint(): void {
    this.pool.halt(this.lane.endpoint_id);
  }

  failed(error: string): void {
    this.lane.attempts++;
    this.lane.last_error = queryableText(error);
  }

  /** Keeps the attempt that just failed from counting against the retry schedule. */
  throttled(seconds: number): void {
    this.lane.throttled_attempts++;
    this.lane.throttled_seconds += seconds;
  }

  checkpoint(): LaneCheckpoint {
    const { endpoint_id, run_id, lease, cursor, batch_through, replay, attempts, last_error } = this.lane;
    const { throttled_attempts, throttled_seconds } = this.lane;
    const timing = { release: this.releaseFor !== undefined, due_in: this.releaseFor ?? LEASE_DURATION };
    return {
      endpoint_id,
      run_id,
      lease,
      cursor,
      batch_through,
      replay,
      replayed: this.replayed,
      attempts,
      throttled_attempts,
      throttled_seconds,
      last_error,
      ...timing,
    };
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
