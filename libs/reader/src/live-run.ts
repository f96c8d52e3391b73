// This module receives a run's new records from the log's live subject, and wakes the run's followers (follower.ts).
import type { Subscription } from 'rxjs';
import { eventsOf, idOf, lastSequenceOf, sizeOf, type RunKey, type RunState, type StoredItem } from '#libs/events';
import { decodeItems, sequenceBefore, type RecordContent, type RunLog } from '#libs/log';
import type { History, Page } from './history.js';

/** How much is kept for readers that are a little behind. Those further back read from the log. */
const RECENT_SIZE = 1024 * 1024;
/**
 * After writing to this many readers, a run pauses for as long as that took, so that its events gather and other runs
 * get a turn. Without the pause, the `fanout` benchmark delivers about a tenth as much.
 */
const MANY_READERS = 50;
const MAX_PAUSE = 100;

export interface LiveRunReader {
  readonly cursor: number;
  wake(): void;
}

/**
 * One watched run on one instance: a single live subscription, however many readers. It only tracks how far
 * the run has got and keeps the newest events at hand; each reader pulls what it lacks, so a lost notice
 * is a gap that the next pull fills.
 */
export class LiveRun {
  /** All that have news in one turn of the event loop share one callback. */
  private static readonly toWake: LiveRun[] = [];

  readonly readers = new Set<LiveRunReader>();
  /** The newest known; absent while the run is unknown. */
  state: RunState | undefined;
  /** False while the log's last answer was a failure. */
  reachable = true;
  /** When a notice or the log last told the state; 0 until then. */
  heardAt = 0;
  /** When the state was last known to be current. Only the log can show that, since a notice may be late. */
  confirmedAt = 0;
  /** Packs stay packed until a reader's turn. Events made sooner would outlive young collections, which is costly. */
  private recent: StoredItem[] = [];
  private recentSize = 0;
  private readonly shared = new Map<number, Page>();
  private readonly live: Subscription;
  private refreshing: Promise<void> | undefined;
  private waking = false;
  private pausedUntil = 0;

  constructor(
    readonly key: RunKey,
    log: RunLog,
    private readonly history: History,
  ) {
    this.live = log.live(key).subscribe((record) => this.receive(record));
    void this.refresh();
  }

  /** Asks the log where the run stands. */
  refresh(): Promise<void> {
    return (this.refreshing ??= this.fetchHead().finally(() => (this.refreshing = undefined)));
  }

  /** The same object for all readers at one cursor, so that it is rendered once. */
  recentPage(cursor: number): Page | undefined {
    if (cursor + 1 < (this.recent[0]?.sequence ?? Infinity) || cursor >= lastSequenceOf(this.recent.at(-1)!))
      return undefined;
    if (this.readers.size === 1) return { events: this.recentAfter(cursor), archived: false, solitary: true };
    let page = this.shared.get(cursor);
    if (!page) this.shared.set(cursor, (page = { events: this.recentAfter(cursor), archived: false }));
    return page;
  }

  /** From storage, in one read for all who ask at the same time. */
  loadPage(cursor: number, from: number | undefined): Promise<Page> {
    return this.history.page(this.key, cursor, from);
  }

  close(): void {
    this.live.unsubscribe();
  }

  private recentAfter(cursor: number): Page['events'] {
    const start = this.recent.findIndex((item) => lastSequenceOf(item) > cursor);
    const events = eventsOf(idOf(this.key), start === 0 ? this.recent : this.recent.slice(start));
    const skipped = cursor + 1 - events[0]!.sequence;
    return skipped === 0 ? events : events.slice(skipped);
  }

  private async fetchHead(): Promise<void> {
    const askedAt = performance.now();
    try {
      const head = await this.history.head(this.key);
      // With no notice since the question, the answer stands even if it is a step back: the store was rolled back.
      const noNoticeSince = this.heardAt < askedAt;
      const wentBack = head !== undefined && head.state.sequence < (this.state?.sequence ?? 0);
      if (noNoticeSince && wentBack) this.dropRecent(Infinity);
      if (noNoticeSince || (head && this.isCurrent(head.state))) this.state = head?.state;
      this.heardAt = Math.max(this.heardAt, askedAt);
      this.confirmedAt = askedAt;
      this.reachable = true;
    } catch {
      this.reachable = false;
    }
    this.wakeSoon();
  }

  private receive(record: RecordContent): void {
    const { state, blob } = record.header;
    if (!this.isCurrent(state)) return;
    this.state = state;
    this.heardAt = performance.now();
    if (!blob) this.keep(record);
    this.wakeSoon();
  }

  private isCurrent({ sequence }: RunState): boolean {
    return !this.state || (sequence >= this.state.sequence && !this.state.deleted);
  }

  private keep(record: RecordContent): void {
    const last = this.recent.at(-1);
    if (last && sequenceBefore(record) !== lastSequenceOf(last)) this.dropRecent(Infinity);
    try {
      for (const item of decodeItems(record)) {
        this.recent.push(item);
        this.recentSize += sizeOf(item);
      }
    } catch {
      // Readers will ask the log for it, and be told there.
    }
    if (this.shared.size > 0) this.shared.clear();
  }

  /** Whatever arrives before the readers' next turn goes out in one write. */
  private wakeSoon(): void {
    if (this.waking) return;
    this.waking = true;
    const pause = this.pausedUntil === 0 ? 0 : this.pausedUntil - performance.now();
    if (pause > 0) setTimeout(() => this.wakeReaders(), pause);
    else if (LiveRun.toWake.push(this) === 1) setImmediate(() => LiveRun.wakeAll());
  }

  private static wakeAll(): void {
    for (const run of LiveRun.toWake.splice(0)) run.wakeReaders();
  }

  private wakeReaders(): void {
    this.waking = false;
    const needsPause = this.readers.size >= MANY_READERS;
    const start = needsPause ? performance.now() : 0;
    let slowest = Infinity;
    for (const reader of this.readers) {
      reader.wake();
      slowest = Math.min(slowest, reader.cursor);
    }
    this.dropRecent(slowest);
    this.pausedUntil = needsPause ? performance.now() + Math.min(performance.now() - start, MAX_PAUSE) : 0;
  }

  private dropRecent(through: number): void {
    let count = 0;
    for (const item of this.recent) {
      if (lastSequenceOf(item) > through && this.recentSize <= RECENT_SIZE) break;
      this.recentSize -= sizeOf(item);
      count++;
    }
    if (count > 0) this.recent = this.recent.slice(count);
    if (this.shared.size > 0) this.shared.clear();
  }
}
