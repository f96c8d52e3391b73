// This module limits the memory taken by events that were read and are waiting to be sent.
import { getHeapStatistics } from 'node:v8';
import pLimit from 'p-limit';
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

interface HeldPage {
  page: Page;
  release: () => void;
}

/** Shares bytes as `leaseLanes` shares requests: the more an endpoint holds or asks for, the more it must leave free. */
export class PageBudget {
  private readonly limit = pLimit(CONCURRENT_READS);
  private readonly reads = new Map<string, Promise<Page>>();
  private readonly held = new Map<string, number>();
  private readonly waiting: (() => void)[] = [];
  private total = 0;

  constructor(private readonly capacity = CAPACITY) {}

  /** Reads a page, and counts it until it is released. Those who ask for the same `key` at once share the read. */
  async hold(endpointId: string, key: string, read: () => Promise<Page>): Promise<HeldPage> {
    for (let expected = 0; ;) {
      while (!this.fits(endpointId, expected)) await new Promise<void>((resolve) => this.waiting.push(resolve));
      const result = await this.tryToHold(endpointId, expected, () => this.readOnce(key, read));
      if (typeof result !== 'number') return result;
      expected = result;
    }
  }

  /** A page that does not fit is dropped, and its size is given, so that it takes no memory while it waits. */
  private async tryToHold(endpointId: string, expected: number, read: () => Promise<Page>): Promise<HeldPage | number> {
    const unreserve = this.take(endpointId, expected);
    const page = await read().catch((error: unknown) => {
      unreserve();
      throw error;
    });
    unreserve();
    const size = page.events.reduce((sum, { text }) => sum + Buffer.byteLength(text), 0);
    const wasReserved = size <= expected;
    return wasReserved || this.fits(endpointId, size) ? { page, release: this.take(endpointId, size) } : size;
  }

  private readOnce(key: string, read: () => Promise<Page>): Promise<Page> {
    const reading = this.reads.get(key) ?? this.limit(read).finally(() => this.reads.delete(key));
    this.reads.set(key, reading);
    return reading;
  }

  private fits(endpointId: string, size: number): boolean {
    if (size <= SMALL_PAGE || this.total === 0) return true;
    const reserve = size + FREE_PER_HELD * (this.held.get(endpointId) ?? 0);
    return this.capacity - this.total - size >= reserve;
  }

  /** Gives the function that returns the bytes. */
  private take(endpointId: string, bytes: number): () => void {
    this.count(endpointId, bytes);
    return () => {
      this.count(endpointId, -bytes);
      if (bytes > 0) for (const resume of this.waiting.splice(0)) resume();
    };
  }

  private count(endpointId: string, bytes: number): void {
    this.total += bytes;
    const held = (this.held.get(endpointId) ?? 0) + bytes;
    if (held > 0) this.held.set(endpointId, held);
    else this.held.delete(endpointId);
  }
}
