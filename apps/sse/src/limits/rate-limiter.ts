/** Limits how often something happens, for one name or for each of many in bounded memory. */
import { LRUCache } from 'lru-cache';

/** A name that is forgotten has been the longest idle, and comes back with a full allowance. */
const REMEMBERED = 50_000;
/** What others took is heard of late. It is set against at most this many bursts that went unused meanwhile. */
const UNUSED_BURSTS = 2;

export interface Rate {
  perSecond: number;
  burst: number;
}

/** It begins full. The rate comes with each call, since a tenant's may change. */
export class TokenBucket {
  private left = Infinity;
  private unused = 0;
  private at = 0;

  /** Counts one and gives 0, or gives the seconds until it could. Refusals are not counted. */
  take(rate: Rate, now: number): number {
    this.refill(rate, now);
    if (this.left < 1) return (1 - this.left) / rate.perSecond;
    this.left--;
    return 0;
  }

  /** Counts what other instances have let through. It may leave a debt. */
  charge(count: number, rate: Rate, now: number): void {
    this.refill(rate, now);
    this.left -= Math.max(count - this.unused, 0);
    this.unused = Math.max(this.unused - count, 0);
  }

  private refill({ perSecond, burst }: Rate, now: number): void {
    const filled = this.left + ((now - this.at) * perSecond) / 1000;
    this.left = Math.min(filled, burst);
    this.unused = Math.min(this.unused + filled - this.left, UNUSED_BURSTS * burst);
    this.at = now;
  }
}

/** A token bucket for each name. */
export class RateLimiter {
  private readonly buckets = new LRUCache<string, TokenBucket>({ max: REMEMBERED });

  constructor(
    readonly perSecond: number,
    readonly burst: number,
  ) {}

  /** Counts one, or gives false. Refusals are not counted. */
  take(name: string, now = performance.now()): boolean {
    let bucket = this.buckets.get(name);
    if (!bucket) this.buckets.set(name, (bucket = new TokenBucket()));
    return bucket.take(this, now) === 0;
  }
}
