/** Limits how often something happens for each of many names, in bounded memory. */
import { LRUCache } from 'lru-cache';

/** A name that is forgotten has been the longest idle, and comes back with a full allowance. */
const REMEMBERED = 50_000;

/** A token bucket for each name. */
export class RateLimiter {
  private readonly buckets = new LRUCache<string, { left: number; at: number }>({ max: REMEMBERED });

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
  ) {}

  /** Counts one, or gives false. Refusals are not counted. */
  take(name: string, now = performance.now()): boolean {
    let bucket = this.buckets.get(name);
    if (!bucket) this.buckets.set(name, (bucket = { left: this.burst, at: now }));
    bucket.left = Math.min(this.burst, bucket.left + ((now - bucket.at) * this.perSecond) / 1000);
    bucket.at = now;
    if (bucket.left < 1) return false;
    bucket.left--;
    return true;
  }
}
