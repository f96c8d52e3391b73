// This module joins the batches that stream-consumer.ts pulls, so that a run's records are handled together.
import type { RunKey } from '#libs/events';
import { runKeysOf, type PulledBatch } from '#libs/log';

/** What is held is bounded by this much a run, within the two limits. */
const BYTES = { perRun: 32 * 1024, least: 4 * 1024 * 1024, most: 32 * 1024 * 1024 };
/** Milliseconds of a pull that brings nothing, after which the log counts as quiet. */
const QUIET_AFTER = 100;

export interface GatherPolicy {
  /** The most that `delay` gives. */
  longest: number;
  /** Milliseconds for which records may be held, from when the first was stored. */
  delay(held: { runs: number; onlyDeltas: boolean }): number;
}

/** Batches that were read and are not yet handled. */
export class GatheredBatch {
  private readonly batches: PulledBatch[] = [];
  private readonly keys = new Set<RunKey>();
  private bytes = 0;
  private onlyDeltas = true;
  private since = 0;
  private moreIsWaiting = false;
  /** Whether the last pull brought nothing. Waiting for more then saves nothing. */
  private isQuiet = false;

  constructor(
    private readonly policy: GatherPolicy | undefined,
    private readonly clock: { now(): number },
  ) {}

  /** Takes the outcome of each pull, also of one that brought nothing. */
  add(batch: PulledBatch | undefined): void {
    this.moreIsWaiting = batch?.full ?? false;
    this.isQuiet = !batch;
    if (!batch) return;
    this.batches.push(batch);
    if (!this.policy) return;
    // What was stored during the last pass has waited already.
    if (this.batches.length === 1) this.since = performance.now() - Math.max(this.clock.now() - batch.since, 0);
    for (const key of runKeysOf(batch)) this.keys.add(key);
    this.bytes += batch.bytes;
    this.onlyDeltas &&= batch.records.length + batch.unreadable.length === 0;
  }

  /** Milliseconds until the batches must be handled; Infinity if there are none. */
  get dueIn(): number {
    if (this.batches.length === 0) return Infinity;
    const runs = this.keys.size;
    const room = Math.min(Math.max(runs * BYTES.perRun, BYTES.least), BYTES.most);
    if (!this.policy || runs === 0 || this.isQuiet || this.bytes >= room) return 0;
    const left = this.since + this.policy.delay({ runs, onlyDeltas: this.onlyDeltas }) - performance.now();
    // A backlog is cheapest in large batches, so the rest of it is read first.
    return Math.max(left, this.moreIsWaiting ? 1 : 0);
  }

  /** Milliseconds for which the next pull may wait. */
  get longestPull(): number {
    return this.batches.length === 0 ? Infinity : Math.min(Math.ceil(this.dueIn), QUIET_AFTER);
  }

  /** Whether there are batches that are not yet due. */
  get isGathering(): boolean {
    return this.batches.length > 0 && this.dueIn > 0;
  }

  /** Whether the last pull brought something, and all that the log had. */
  get hasCaughtUp(): boolean {
    return !this.isQuiet && !this.moreIsWaiting;
  }

  /** All of them as one. */
  take(): PulledBatch | undefined {
    if (this.batches.length === 0) return undefined;
    const batches = this.batches.splice(0);
    this.keys.clear();
    this.bytes = 0;
    this.onlyDeltas = true;
    return batches.reduce((joined, next) => ({
      ...next,
      since: joined.since,
      records: joined.records.concat(next.records),
      unreadable: joined.unreadable.concat(next.unreadable),
      deltas: joined.deltas.concat(next.deltas),
      bytes: joined.bytes + next.bytes,
    }));
  }
}
