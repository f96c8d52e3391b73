/** Decides whether a request may begin, and whether it may stay open: for its credential, and for its tenant. */
import { readFileSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { getHeapStatistics } from 'node:v8';
import { Inject, Injectable, type OnModuleDestroy } from '@nestjs/common';
import { RunfeedError, Shares } from '#libs/events';
import { Settings } from '#libs/runtime';
import type { Credential } from '../credentials/credential.js';
import { CpuShare } from './cpu-share.js';
import { Quotas } from './quotas.js';
import { RateLimiter } from './rate-limiter.js';

const CONNECTION_RETRY = 5;
/** About the heap of an open stream. */
const STREAM_COST = 32 * 1024;

/** What a route does past its tenant's rate. With `endings`, its writes are refused unless they end a run. */
export type PastRate = 'refuse' | 'endings' | 'admit';

@Injectable()
export class RequestLimits implements OnModuleDestroy {
  private readonly requests: RateLimiter;
  private readonly cpu = new CpuShare();
  private readonly connections = new Map<string, number>();
  private readonly streams = new Shares();
  private readonly mostStreams = Math.min(getHeapStatistics().heap_size_limit / STREAM_COST, 0.8 * mostOpenFiles());

  constructor(
    @Inject(Settings) private readonly settings: Pick<Settings, 'rateLimit' | 'connectionLimit'>,
    private readonly quotas: Quotas,
  ) {
    this.requests = new RateLimiter(settings.rateLimit, settings.rateLimit);
  }

  /** Counts a request, or throws a 429. Gives the credential to go on with, once it is the tenant's turn. */
  async admit(credential: Credential, pastRate: PastRate, response: ServerResponse): Promise<Credential> {
    const { id, tenant } = credential;
    if (!this.requests.take(id)) throw overLimit(this.settings.rateLimit, 'requests a second (RUNFEED_RATE_LIMIT)', 1);
    if (pastRate !== 'admit') await this.cpu.enter(tenant, response);
    const overRate = pastRate === 'admit' ? undefined : await this.quotas.takeRequest(tenant);
    if (overRate && pastRate === 'refuse') throw overRate;
    return overRate ? { ...credential, overRate } : credential;
  }

  onModuleDestroy(): void {
    this.cpu.stop();
  }

  /** Counts a stream or a streamed upload until `close`, or throws. */
  open({ id, tenant }: Credential): void {
    const { connectionLimit } = this.settings;
    const open = this.connections.get(id) ?? 0;
    if (open >= connectionLimit) {
      throw overLimit(connectionLimit, 'open streams (RUNFEED_CONNECTION_LIMIT)', CONNECTION_RETRY);
    }
    if (this.streams.appliesTo(tenant) && !this.streams.admits(tenant, 1, this.mostStreams)) {
      const message = 'This tenant has its share of the streams that this instance can keep open.';
      throw new RunfeedError('unavailable', message, { retry_after: CONNECTION_RETRY });
    }
    this.connections.set(id, open + 1);
    this.streams.add(tenant, 1);
  }

  close({ id, tenant }: Credential): void {
    const open = this.connections.get(id) ?? 0;
    if (open > 1) this.connections.set(id, open - 1);
    else this.connections.delete(id);
    this.streams.add(tenant, -1);
  }
}

function overLimit(limit: number, unit: string, seconds: number): RunfeedError {
  return new RunfeedError('rate_limited', `This credential is at its limit of ${limit} ${unit}.`, {
    limit,
    retry_after: seconds,
  });
}

/** Known only on Linux. */
function mostOpenFiles(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}
