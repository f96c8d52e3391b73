// This module gathers the batches of many runs into a few requests, by the rule under "Batching" in protocol.md.
import { endOfTurn } from '../platform.js';
import type { Outcome, OutgoingBatch, Transport } from '../transports/transport.js';
import { BackgroundLoop } from '../workerd.js';

// Python's emitter has the same limits, and test/scenarios/batching.json holds both to them.

/** Requests in flight for ordinary batches. The fewer, the sooner batches grow under load. */
export const REQUESTS_IN_FLIGHT = 3;
/** With many more runs in flight, the server keeps them through garbage collections, and the p99 triples. */
export const REQUEST_RUNS = 32;
/** Below the 1 MiB that proxies commonly allow. A larger batch goes alone. */
export const REQUEST_BYTES = 512 * 1024;
/** A batch of this size would slow the small ones in its request. */
export const LARGE_BATCH_BYTES = 64 * 1024;
/** Requests in flight for large batches, and as many again for retries. */
export const SLOW_REQUESTS_IN_FLIGHT = 2;

/** What a request spends on a batch beside its events. */
const HEADER_BYTES = 200;

/** What the batcher needs of a run's queue. */
export interface BatchSource {
  readonly runId: string;
  /** The size of its next batch. */
  readonly nextBytes: number;
  readonly failedAttempts: number;
  /** Gives the next batch, the same one until it is stored or refused. */
  take(): OutgoingBatch;
  onOutcome(batch: OutgoingBatch, outcome: Outcome): void;
  /** Forgets what it had under way, and offers its next batch again. */
  restart(): void;
}

/** Some requests, and the sources that wait for one of them in the order of their turns. */
class RequestPool {
  readonly waiting = new Set<BatchSource>();
  inFlight = 0;

  constructor(private readonly maxInFlight: number) {}

  get hasRoom(): boolean {
    return this.inFlight < this.maxInFlight;
  }
}

/**
 * A run is in at most one request at a time, also when it has several handles. A request is as slow as its slowest
 * run, so large batches and retries have requests of their own.
 */
export class Batcher {
  readonly loop = new BackgroundLoop((isCurrent) => this.work(isCurrent));
  private readonly ordinary = new RequestPool(REQUESTS_IN_FLIGHT);
  private readonly large = new RequestPool(SLOW_REQUESTS_IN_FLIGHT);
  private readonly retries = new RequestPool(SLOW_REQUESTS_IN_FLIGHT);
  private readonly pools = [this.ordinary, this.large, this.retries];
  /** Every source that has events to store. */
  private readonly sources = new Set<BatchSource>();
  private readonly runsInFlight = new Set<string>();
  private wake: () => void = () => undefined;

  constructor(private readonly transport: Transport) {}

  /** Gives the source one turn. */
  offer(source: BatchSource): void {
    const pool = this.poolOf(source);
    for (const other of this.pools) if (other !== pool) other.waiting.delete(source);
    pool.waiting.add(source);
    this.sources.add(source);
    if (!this.loop.isRunning) this.loop.start();
    else if (pool.hasRoom) this.wake();
  }

  /** For a source that has nothing left to store. */
  remove(source: BatchSource): void {
    for (const pool of this.pools) pool.waiting.delete(source);
    this.sources.delete(source);
    if (this.sources.size === 0) this.wake();
  }

  private poolOf({ failedAttempts, nextBytes }: BatchSource): RequestPool {
    if (failedAttempts > 0) return this.retries;
    return nextBytes >= LARGE_BATCH_BYTES ? this.large : this.ordinary;
  }

  private async work(isCurrent: () => boolean): Promise<void> {
    if (!isCurrent()) return;
    this.runsInFlight.clear();
    for (const pool of this.pools) pool.inFlight = 0;
    for (const source of this.sources) source.restart();
    while (this.sources.size > 0) {
      // What is emitted in one turn of the event loop leaves together.
      if (!this.transport.inProcess) await endOfTurn();
      if (!isCurrent()) return;
      const woken = new Promise<void>((resolve) => (this.wake = resolve));
      for (const pool of this.pools) this.dispatch(pool, isCurrent);
      if (this.sources.size > 0) await woken;
      if (!isCurrent()) return;
    }
    this.loop.stop();
  }

  private dispatch(pool: RequestPool, isCurrent: () => boolean): void {
    while (pool.waiting.size > 0 && pool.hasRoom) {
      const sources = this.nextSources(pool);
      if (sources.length === 0) return;
      pool.inFlight++;
      void this.send(sources, isCurrent).then(() => {
        if (!isCurrent()) return;
        pool.inFlight--;
        if (pool.waiting.size > 0) this.wake();
      });
    }
  }

  /** Takes from the pool as many as fit in one request. */
  private nextSources(pool: RequestPool): BatchSource[] {
    const chosen: BatchSource[] = [];
    let bytes = 0;
    for (const source of pool.waiting) {
      // Its batch may have grown large while it waited.
      if (this.poolOf(source) !== pool) this.offer(source);
      else if (!this.runsInFlight.has(source.runId)) {
        bytes += HEADER_BYTES + source.nextBytes;
        if (chosen.length === REQUEST_RUNS || (chosen.length > 0 && bytes > REQUEST_BYTES)) break;
        chosen.push(source);
        this.runsInFlight.add(source.runId);
        pool.waiting.delete(source);
      }
    }
    return chosen;
  }

  private send(sources: BatchSource[], isCurrent: () => boolean): Promise<void> {
    const batches = sources.map((source) => source.take());
    return this.transport.send(batches, (index, outcome) => {
      if (!isCurrent()) return;
      this.runsInFlight.delete(batches[index]!.runId);
      sources[index]!.onOutcome(batches[index]!, outcome);
      this.wake();
    });
  }
}
