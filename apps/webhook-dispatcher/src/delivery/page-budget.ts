// This module limits the memory taken by events that were read and are waiting to be sent.
import { getHeapStatistics } from 'node:v8';
import { LRUCache } from 'lru-cache';
import pLimit, { type LimitFunction } from 'p-limit';
import { DEFAULT_TENANT } from '#libs/events';
import type { Page } from '#libs/reader';

const MIB = 1024 * 1024;
const HEAP = getHeapStatistics().heap_size_limit;
const CAPACITY = Math.min(128 * MIB, HEAP / 8);
/** A page's size is known only once it is read, so this many are in memory without being counted. */
const CONCURRENT_READS = HEAP < 1024 * MIB ? 3 : 8;
/** What an endpoint must leave free for each byte that it already holds. */
const FREE_PER_HELD = 8;
/** A page of this size never waits for other endpoints. The number of lanes bounds what such pages take. */
const SMALL_PAGE = 16 * 1024;

interface Holder {
  tenant: string;
  endpoint_id: string;
}

interface HeldPage {
  page: Page;
  release: () => void;
}

/** Shares bytes as `leaseLanes` shares requests: the more a tenant or an endpoint holds, the more it must leave free. */
export class PageBudget {
  private readonly limit = pLimit(CONCURRENT_READS);
  private readonly reads = new Map<string, Promise<Page>>();
  /** A tenant's reads wait here first, so that only a few of them are ahead of another tenant's. */
  private readonly tenantLimits = new Map<string, LimitFunction>();
  /** Of pages that did not fit, so that the next endpoint need not read one to learn that. */
  private readonly sizes = new LRUCache<string, number>({ max: 1_000 });
  private readonly byTenant = new Map<string, number>();
  private readonly byEndpoint = new Map<string, number>();
  private readonly waiting: (() => void)[] = [];
  private total = 0;
  /** Until a tenant other than the default asks, no room is kept for other tenants. */
  private hasTenants = false;

  constructor(private readonly capacity = CAPACITY) {}

  /** Reads a page, and counts it until it is released. Those who ask for the same `key` at once share the read. */
  async hold(holder: Holder, key: string, read: () => Promise<Page>): Promise<HeldPage> {
    this.hasTenants ||= holder.tenant !== DEFAULT_TENANT;
    for (let expected = this.sizes.get(key) ?? 0; ;) {
      while (!this.fits(holder, expected)) await new Promise<void>((resolve) => this.waiting.push(resolve));
      const result = await this.tryToHold(holder, expected, () => this.readOnce(holder, key, read));
      if (typeof result !== 'number') return result;
      this.sizes.set(key, (expected = result));
    }
  }

  /** A page that does not fit is dropped, and its size is given, so that it takes no memory while it waits. */
  private async tryToHold(holder: Holder, expected: number, read: () => Promise<Page>): Promise<HeldPage | number> {
    const unreserve = this.take(holder, expected);
    const page = await read().catch((error: unknown) => {
      unreserve();
      throw error;
    });
    unreserve();
    const size = page.events.reduce((sum, { text }) => sum + Buffer.byteLength(text), 0);
    const wasReserved = size <= expected;
    return wasReserved || this.fits(holder, size) ? { page, release: this.take(holder, size) } : size;
  }

  private readOnce({ tenant }: Holder, key: string, read: () => Promise<Page>): Promise<Page> {
    const reading = this.reads.get(key) ?? this.readInTurn(tenant, read).finally(() => this.reads.delete(key));
    this.reads.set(key, reading);
    return reading;
  }

  private readInTurn(tenant: string, read: () => Promise<Page>): Promise<Page> {
    const tenantLimit = this.tenantLimits.get(tenant) ?? pLimit(CONCURRENT_READS);
    this.tenantLimits.set(tenant, tenantLimit);
    return tenantLimit(() =>
      this.limit(read).finally(() => {
        const isLast = tenantLimit.activeCount + tenantLimit.pendingCount === 1;
        if (isLast) this.tenantLimits.delete(tenant);
      }),
    );
  }

  private fits(holder: Holder, size: number): boolean {
    if (size <= SMALL_PAGE || this.total === 0) return true;
    const forEndpoints = FREE_PER_HELD * (this.byEndpoint.get(holder.endpoint_id) ?? 0);
    const forTenants = this.hasTenants ? (this.byTenant.get(holder.tenant) ?? 0) : 0;
    const reserve = size + Math.max(forEndpoints, forTenants);
    return this.capacity - this.total - size >= reserve;
  }

  /** Gives the function that returns the bytes. */
  private take(holder: Holder, bytes: number): () => void {
    this.count(holder, bytes);
    return () => {
      this.count(holder, -bytes);
      if (bytes > 0) for (const resume of this.waiting.splice(0)) resume();
    };
  }

  private count(holder: Holder, bytes: number): void {
    this.total += bytes;
    add(this.byTenant, holder.tenant, bytes);
    add(this.byEndpoint, holder.endpoint_id, bytes);
  }
}

function add(counts: Map<string, number>, name: string, bytes: number): void {
  const count = (counts.get(name) ?? 0) + bytes;
  if (count > 0) counts.set(name, count);
  else counts.delete(name);
}
