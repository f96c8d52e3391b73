/** Counts what one tenant uses of its limits: here as it happens, and on other instances as they report it. */
import type { RunKey } from '#libs/events';
import type { TenantLimits } from '#libs/runtime';
import type { UsageReport, UsageTotals } from '#libs/store';
import { TokenBucket, type Rate } from './rate-limiter.js';

/** Totals of more milliseconds ago than this say nothing of the present. */
export const STALE_AFTER = 2_000;
/** A run that is not in Postgres after this many milliseconds is taken never to have been written. */
const BEGUN_FOR = 60_000;
const DAY = 86_400_000;

export class TenantUsage {
  /** When the last totals came. */
  heardAt = -Infinity;
  private readonly bucket = new TokenBucket();
  private readonly unreported = { bytes: 0, requests: 0 };
  private totals = { bytes: 0, requests: 0, running: 0 };
  private day = today();
  /** Postgres trails the log, so the runs that began here are counted apart until it has them. */
  private readonly begun = new Map<RunKey, number>();

  constructor(
    readonly tenant: string,
    public limits: TenantLimits,
  ) {}

  /** Counts a request and gives 0, or gives the seconds until one is allowed. */
  takeRequest(now = performance.now()): number {
    const { rate } = this;
    const wait = rate ? this.bucket.take(rate, now) : 0;
    if (wait === 0) this.unreported.requests++;
    return wait;
  }

  get hasBytesLeft(): boolean {
    if (this.day !== today()) [this.day, this.totals.bytes] = [today(), 0];
    return this.totals.bytes + this.unreported.bytes < (this.limits.bytes_per_day ?? Infinity);
  }

  addBytes(bytes: number): void {
    this.unreported.bytes += bytes;
  }

  /** Counts a new run, or gives false. Asking again for the same run counts it once. */
  takeRun(key: RunKey, now = performance.now()): boolean {
    const { running_runs: limit } = this.limits;
    if (limit == null || this.begun.has(key)) return true;
    if (this.totals.running + this.begun.size >= limit) return false;
    this.begun.set(key, now);
    return true;
  }

  forgetRun(key: RunKey): void {
    this.begun.delete(key);
  }

  /** What is in it stays counted here until `settle`. Have one report under way at a time. */
  report(): UsageReport {
    const begun = this.limits.running_runs == null ? undefined : [...this.begun.keys()];
    return { tenant: this.tenant, ...this.unreported, begun };
  }

  settle(report: UsageReport, totals: UsageTotals, now = performance.now()): void {
    const { rate } = this;
    const elsewhere = totals.requests - this.totals.requests - report.requests;
    if (rate && elsewhere > 0 && now - this.heardAt < STALE_AFTER) this.bucket.charge(elsewhere, rate, now);
    this.unreported.bytes -= report.bytes;
    this.unreported.requests -= report.requests;
    for (const key of totals.stored) this.begun.delete(key);
    for (const [key, since] of this.begun) if (now - since > BEGUN_FOR) this.begun.delete(key);
    [this.totals, this.day, this.heardAt] = [totals, today(), now];
  }

  /** A second's worth may come at once. */
  private get rate(): Rate | undefined {
    const { requests_per_second: perSecond } = this.limits;
    return perSecond == null ? undefined : { perSecond, burst: perSecond };
  }
}

/** Days since 1970, in UTC. */
export function today(): number {
  return Math.floor(Date.now() / DAY);
}

export function startOf(day: number): string {
  return new Date(day * DAY).toISOString();
}
