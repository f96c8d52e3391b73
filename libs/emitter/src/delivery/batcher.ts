// This module gathers the batches of many runs into a few requests, and decides when each request leaves.
import type { Timer } from '../platform.js';
import type { Outcome, OutgoingBatch, Transport } from '../transports/transport.js';
import { BackgroundLoop } from './background-loop.js';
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
export type LaneName = 'urgent' | 'live' | 'backlog' | 'retry';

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

class Lane {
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
  private readonly lanes: Record<LaneName, Lane> = {
    urgent: new Lane(2),
    live: new Lane(2, () => this.pacer.spacing),
    backlog: new Lane(3),
    retry: new Lane(2, () => RETRY_SPACING),
  };
  private readonly allLanes = Object.values(this.lanes);
  /** Every source that has events to store, with the lane that it last waited in. */
  private readonly sources = new Map<BatchSource, Lane>();
  private readonly runsInFlight = new Set<string>();
  private working = false;
  private wake: () => void = () => undefined;

  constructor(private readonly transport: Transport) {}

  /** Gives the source one turn. If it is waiting in another lane, it moves. */
  offer(source: BatchSource, name: LaneName): void {
    const lane = this.lanes[name === 'live' && this.transport.inProcess ? 'urgent' : name];
    const previous = this.sources.get(source);
    if (previous !== lane) previous?.waiting.delete(source);
    this.sources.set(source, lane);
    if (!lane.waiting.has(source)) lane.waiting.set(source, performance.now());
    if (!this.working) {
      this.working = true;
      this.loop.start();
    } else if (lane.timer === undefined) this.wake();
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
      for (const lane of this.allLanes) this.dispatch(lane, isCurrent);
      await woken;
      if (!isCurrent()) return;
    }
    this.reset();
    this.working = false;
    this.loop.stop();
  }

  private reset(): void {
    this.runsInFlight.clear();
    for (const lane of this.allLanes) {
      clearTimeout(lane.timer);
      lane.timer = undefined;
      lane.inFlight = 0;
    }
  }

  private dispatch(lane: Lane, isCurrent: () => boolean): void {
    while (lane.waiting.size > 0 && lane.inFlight < lane.maxInFlight && lane.timer === undefined) {
      const pause = lane.dueAt - performance.now();
      if (pause >= SHORTEST_PAUSE) return this.pause(lane, pause);
      const sources = this.nextSources(lane);
      if (sources.length === 0) return;
      lane.inFlight++;
      lane.startedAt = performance.now();
      void this.send(lane, sources, isCurrent).then(() => {
        if (!isCurrent()) return;
        lane.inFlight--;
        this.wake();
      });
    }
  }

  private pause(lane: Lane, milliseconds: number): void {
    lane.timer = setTimeout(() => {
      lane.timer = undefined;
      this.wake();
    }, milliseconds);
  }

  /** Takes from the lane as many as fit in one request. */
  private nextSources(lane: Lane): BatchSource[] {
    const chosen = new Map<string, BatchSource>();
    let bytes = 0;
    lane.overflowed = false;
    for (const source of lane.waiting.keys()) {
      if (this.runsInFlight.has(source.runId) || chosen.has(source.runId)) continue;
      bytes += source.nextBytes;
      lane.overflowed = chosen.size > 0 && bytes > REQUEST_BYTES;
      if (lane.overflowed || chosen.size === REQUEST_RUNS) break;
      chosen.set(source.runId, source);
      lane.waiting.delete(source);
    }
    return [...chosen.values()];
  }

  private async send(lane: Lane, sources: BatchSource[], isCurrent: () => boolean): Promise<void> {
    const { startedAt } = lane;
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
    if (stored && lane === this.lanes.live) this.pacer.record(performance.now() - startedAt, batches.length);
  }
}
