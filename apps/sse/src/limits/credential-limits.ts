/** Limits each credential's request rate and open streams. */
import { Inject, Injectable } from '@nestjs/common';
import { RunfeedError } from '#libs/events';
import { Settings } from '#libs/runtime';
import type { Credential } from '../credentials/credential.js';
import { RateLimiter } from './rate-limiter.js';

const CONNECTION_RETRY = 5;

/** How often one credential may call this instance, and how many connections it may keep open to it. */
@Injectable()
export class CredentialLimits {
  private readonly requests: RateLimiter;
  private readonly connections = new Map<string, number>();

  constructor(@Inject(Settings) private readonly settings: Pick<Settings, 'rateLimit' | 'connectionLimit'>) {
    this.requests = new RateLimiter(settings.rateLimit, settings.rateLimit);
  }

  /** Counts a request, or throws `rate_limited`. A second's worth may come at once; refusals are not counted. */
  admit({ id }: Credential, now = performance.now()): void {
    if (!this.requests.take(id, now))
      throw overLimit(this.settings.rateLimit, 'requests a second (RUNFEED_RATE_LIMIT)', 1);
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
