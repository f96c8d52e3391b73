/** Limits each credential's request rate and open streams. */
import { LRUCache } from 'lru-cache';
import { RunfeedError } from '#libs/events';
import type { Settings } from '#libs/runtime';
import type { Credential } from '../access/credential.js';

/** A credential that is forgotten has been the longest idle, and comes back with a full allowance. */
const REMEMBERED = 50_000;
const CONNECTION_RETRY = 5;

interface Bucket {
  requests: number;
  at: number;
}

/** How often one credential may call this instance, and how many connections it may keep open to it. */
export class CredentialLimits {
  private readonly buckets = new LRUCache<string, Bucket>({ max: REMEMBERED });
  private readonly connections = new Map<string, number>();

  constructor(private readonly settings: Pick<Settings, 'rateLimit' | 'connectionLimit'>) {}

  /** Counts a request, or throws `rate_limited`. A second's worth may come at once; refusals are not counted. */
  admit({ id }: Credential, now = performance.now()): void {
    const { rateLimit } = this.settings;
    let bucket = this.buckets.get(id);
    if (!bucket) this.buckets.set(id, (bucket = { requests: rateLimit, at: now }));
    bucket.requests = Math.min(rateLimit, bucket.requests + ((now - bucket.at) * rateLimit) / 1000);
    bucket.at = now;
    if (bucket.requests < 1) throw overLimit(rateLimit, 'requests a second (RUNFEED_RATE_LIMIT)', 1);
    bucket.requests--;
  }

  /** Counts a stream or a streamed upload until `close`, or throws `rate_limited`. */
  open({ id }: Credential): void {
    const { connectionLimit } = this.settings;
    const open = this.connections.get(id) ?? 0;
    if (open >= connectionLimit) {
      throw overLimit(connectionLimit, 'open streams (RUNFEED_CONNECTION_LIMIT)', CONNECTION_RETRY);
    }
    this.connections.set(id, open + 1);
  }

  close({ id }: Credential): void {
    const open = this.connections.get(id) ?? 0;
    if (open > 1) this.connections.set(id, open - 1);
    else this.connections.delete(id);
  }
}

function overLimit(limit: number, unit: string, seconds: number): RunfeedError {
  return new RunfeedError('rate_limited', `This credential is at its limit of ${limit} ${unit}.`, {
    limit,
    retry_after: seconds,
  });
}
