// This module gathers the batches of many runs into a few requests, and decides when each request leaves.
import type { Timer } from '../platform.js';
import type { Outcome, OutgoingBatch, Transport } from '../transports/transport.js';
import { BackgroundLoop } from '../workerd.js';
import { Pacer } from './pacer.js';

/** Below the 1 MiB that proxies commonly allow. A larger batch goes alone. */
const REQUEST_BYTES = 512 * 1024;
/** Small requests one after another keep every part of the stack at work, where a large one has them take turns. */
const REQUEST_RUNS = 64;
/** Milliseconds. A batch that has waited this long goes without a further pause, however busy the server is. */
const LONGEST_WAIT = 100;
/** Milliseconds between requests of retries, which gathers the runs whose pauses end close together. */
const RETRY_SPACING = 25;
/** Milliseconds. No timer is more exact. */
const SHORTEST_PAUSE = 1;

/** Each kind of batch has requests of its own, so that none waits behind a slower kind. */
export type BatchKind = 'urgent' | 'live' | 'backlog' | 'retry';

/** What the batcher needs of a run's queue. */
export interface BatchSource {
  readonly runId: string;
  /** About how much its next batch adds to a request. */
  readonly nextBytes: number;
  /** Gives the next batch, the same one until it is stored or refused. */
  take(): OutgoingBatch;
  onOutcome(batch: OutgoingBatch, outcome: Outcome): void;
  /** Forgets what it had under way, and offers its next batch again. */
  restart(): void;
}

/** The requests for one kind of batch, and the sources that wait for one of them. */
class RequestPool {
  /** In the order of their turns, each with the time since which it waits. */
  readonly waiting = new Map<BatchSource, number>();
  inFlight = 0;
  startedAt = -Infinity;
  timer: Timer | undefined;
  /** Whether the last request had no room for all. Waiting then saves no write, and would only build a queue. */
  overflowed = false;

  constructor(
    readonly maxInFlight: number,
    readonly spacing: () => number = () => 0,
  ) {}

  /** When the next request may start. */
  get dueAt(): number {
    if (this.overflowed) return -Infinity;
    const [oldest = Infinity] = this.waiting.values();
    return Math.min(this.startedAt + this.spacing(), oldest + LONGEST_WAIT);
  }
}

/** A run is in at most one request at a time, also when it has several handles. */
export class Batcher {
  readonly loop = new BackgroundLoop((isCurrent) => this.work(isCurrent));
  private readonly pacer = new Pacer();
  private readonly pools: Record<BatchKind, RequestPool> = {
    urgent: new RequestPool(2),
    live: new RequestPool(2, () => this.pacer.spacing),
    backlog: new RequestPool(3),
    retry: new RequestPool(2, () => RETRY_SPACING),
  };
  private readonly allPools = Object.values(this.pools);
  /** Every source that has events to store, with the pool that it last waited in. */
  private readonly sources = new Map<BatchSource, RequestPool>();
  private readonly runsInFlight = new Set<string>();
  private wake: () => void = () => undefined;

  constructor(private readonly transport: Transport) {}

  /** Gives the source one turn. If it is waiting in another pool, it moves. */
  offer(source: BatchSource, kind: BatchKind): void {
    const pool = this.pools[kind === 'live' && this.transport.inProcess ? 'urgent' : kind];
    const previous = this.sources.get(source);
    if (previous !== pool) previous?.waiting.delete(source);
    this.sources.set(source, pool);
    if (!pool.waiting.has(source)) pool.waiting.set(source, performance.now());
    if (!this.loop.isRunning) this.loop.start();
    else if (pool.timer === undefined) this.wake();
  }

  /** For a source that has nothing left to store. */
  remove(source: BatchSource): void {
    this.sources.get(source)?.waiting.delete(source);
    this.sources.delete(source);
    if (this.sources.size === 0) this.wake();
  }

  private async work(isCurrent: () => boolean): Promise<void> {
    if (!isCurrent()) return;
    this.reset();
    for (const source of this.sources.keys()) source.restart();
    while (this.sources.size > 0) {
      const woken = new Promise<void>((resolve) => (this.wake = resolve));
      for (const pool of this.allPools) this.dispatch(pool, isCurrent);
      await woken;
      if (!isCurrent()) return;
    }
    this.reset();
    this.loop.stop();
  }

  private reset(): void {
    this.runsInFlight.clear();
    for (const pool of this.allPools) {
      clearTimeout(pool.timer);
      pool.timer = undefined;
      pool.inFlight = 0;
    }
  }

  private dispatch(pool: RequestPool, isCurrent: () => boolean): void {
    while (pool.waiting.size > 0 && pool.inFlight < pool.maxInFlight && pool.timer === undefined) {
      const pause = pool.dueAt - performance.now();
      if (pause >= SHORTEST_PAUSE) return this.pause(pool, pause);
      const sources = this.nextSources(pool);
      if (sources.length === 0) return;
      pool.inFlight++;
      pool.startedAt = performance.now();
      void this.send(pool, sources, isCurrent).then(() => {
        if (!isCurrent()) return;
        pool.inFlight--;
        this.wake();
      });
    }
  }

  private pause(pool: RequestPool, milliseconds: number): void {
    pool.timer = setTimeout(() => {
      pool.timer = undefined;
      this.wake();
    }, milliseconds);
  }

  /** Takes from the pool as many as fit in one request. */
  private nextSources(pool: RequestPool): BatchSource[] {
    const chosen = new Map<string, BatchSource>();
    let bytes = 0;
    pool.overflowed = false;
    for (const source of pool.waiting.keys()) {
      if (this.runsInFlight.has(source.runId) || chosen.has(source.runId)) continue;
      bytes += source.nextBytes;
      pool.overflowed = chosen.size > 0 && bytes > REQUEST_BYTES;
      if (pool.overflowed || chosen.size === REQUEST_RUNS) break;
      chosen.set(source.runId, source);
      pool.waiting.delete(source);
    }
    return [...chosen.values()];
  }

  private async send(pool: RequestPool, sources: BatchSource[], isCurrent: () => boolean): Promise<void> {
    const { startedAt } = pool;
    const batches = sources.map((source) => source.take());
    for (const { runId } of batches) this.runsInFlight.add(runId);
    let stored = false;
    await this.transport.send(batches, (index, outcome) => {
      stored ||= !(outcome instanceof Error);
      if (!isCurrent()) return;
      this.runsInFlight.delete(batches[index]!.runId);
      sources[index]!.onOutcome(batches[index]!, outcome);
      this.wake();
    });
    // How soon a request fails says nothing about the load.
    if (stored && pool === this.pools.live) this.pacer.record(performance.now() - startedAt, batches.length);
  }
}
