// This module limits the memory taken by events that were read and are waiting to be sent.
import pLimit from 'p-limit';
import type { StoredEvent } from '#libs/events';

const MIB = 1024 * 1024;
/** A page's size is known only once it is read, so a limit can be passed by this many pages. */
const CONCURRENT_READS = 8;

interface HeldPage {
  events: readonly StoredEvent[];
  release: () => void;
}

/** Bounds the event text that lanes hold: in all, and for each endpoint so that a hanging one cannot take it all. */
export class PageBudget {
  private readonly limit = pLimit(CONCURRENT_READS);
  private readonly held = new Map<string, number>();
  private total = 0;
  private waiting: (() => void)[] = [];

  constructor(private readonly most = { total: 256 * MIB, endpoint: 16 * MIB }) {}

  /** Reads a page when there is room, and counts it until it is released. */
  async hold(endpointId: string, read: () => Promise<readonly StoredEvent[]>): Promise<HeldPage> {
    while (!this.hasRoom(endpointId)) await new Promise<void>((resolve) => this.waiting.push(resolve));
    const page = await this.limit(async () => {
      if (!this.hasRoom(endpointId)) return undefined;
      const events = await read();
      const size = events.reduce((sum, { text }) => sum + Buffer.byteLength(text), 0);
      this.count(endpointId, size);
      return { events, release: () => this.release(endpointId, size) };
    });
    return page ?? this.hold(endpointId, read);
  }

  private release(endpointId: string, size: number): void {
    this.count(endpointId, -size);
    for (const resume of this.waiting.splice(0)) resume();
  }

  private hasRoom(endpointId: string): boolean {
    return this.total < this.most.total && (this.held.get(endpointId) ?? 0) < this.most.endpoint;
  }

  private count(endpointId: string, bytes: number): void {
    this.total += bytes;
    const held = (this.held.get(endpointId) ?? 0) + bytes;
    if (held > 0) this.held.set(endpointId, held);
    else this.held.delete(endpointId);
  }
}
