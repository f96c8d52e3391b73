// This module gives apps/sse the events to send to a client. Each watched run has one channel (channel.ts), which hears
// of new records from the log, and each client has a follower (follower.ts), which keeps its cursor.
import { EMPTY, exhaustMap, interval, merge, Observable, type Subscription } from 'rxjs';
import type { RunLog } from '#libs/log';
import type { Sql } from '#libs/store';
import { Channel } from './channel.js';
import { Follower, type FollowOptions } from './follower.js';
import { History, type Page } from './history.js';

const CHECK_INTERVAL = 1_000;
const QUIET_AFTER = 1_000;
const CHECKS_AT_ONCE = 250;

/** A run's events after a cursor: Postgres, the log and live notices, joined without a gap or a repeat. */
export class RunReader {
  readonly history: History;
  private readonly channels = new Map<string, Channel>();
  private checking: Subscription | undefined;
  private lastChange = { positions: '', at: 0 };

  constructor(
    private readonly log: RunLog,
    sql: Sql,
  ) {
    this.history = new History(log, sql);
  }

  get watchedRuns(): number {
    return this.channels.size;
  }

  /**
   * Emits every event after the cursor once, in order, and completes after the run's ending. It waits for a
   * run that has not begun and through any outage. The first emission, which may be an empty page, means the
   * cursor is accepted; completing without one means the cursor was already at the ending.
   * Fails with `cursor_ahead` or `history_gone` rather than skip anything.
   */
  follow(runId: string, options: FollowOptions): Observable<Page> {
    return new Observable((subscriber) => {
      const channel = this.channels.get(runId) ?? this.open(runId);
      const follower = new Follower(channel, subscriber, options);
      channel.readers.add(follower);
      follower.wake();
      return () => {
        follower.stop();
        channel.readers.delete(follower);
        if (channel.readers.size === 0) this.close(channel);
      };
    });
  }

  private open(runId: string): Channel {
    const channel = new Channel(runId, this.log, this.history);
    this.channels.set(runId, channel);
    this.checking ??= merge(interval(CHECK_INTERVAL), this.log.connectivity)
      .pipe(exhaustMap(() => (this.log.connected ? this.checkQuietRuns() : EMPTY)))
      .subscribe();
    return channel;
  }

  private close(channel: Channel): void {
    channel.close();
    this.channels.delete(channel.runId);
    if (this.channels.size > 0) return;
    this.checking?.unsubscribe();
    this.checking = undefined;
  }

  /** A lost notice of a run's latest record leaves no gap to see, so quiet runs are asked about in turn. */
  private async checkQuietRuns(): Promise<void> {
    const status = await this.log.status().catch(() => undefined);
    if (!status) return;
    const now = performance.now();
    const positions = status.map(({ position }) => position).join();
    if (positions !== this.lastChange.positions) this.lastChange = { positions, at: now };
    // A run confirmed since the log last grew cannot have changed.
    const cutoff = Math.min(now - QUIET_AFTER, this.lastChange.at);
    const due = [...this.channels.values()].filter(({ confirmedAt }) => confirmedAt <= cutoff);
    due.sort((a, b) => a.confirmedAt - b.confirmedAt);
    await Promise.all(due.slice(0, CHECKS_AT_ONCE).map((channel) => channel.refresh()));
  }
}
