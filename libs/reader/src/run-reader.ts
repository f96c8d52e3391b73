// This module gives apps/sse the events to send to a client. Each watched run has one LiveRun (live-run.ts), which
// hears of new records from the log, and each client has a follower (follower.ts), which keeps its cursor.
import { EMPTY, exhaustMap, interval, merge, Observable, type Subscription } from 'rxjs';
import type { RunKey } from '#libs/events';
import type { RunLog } from '#libs/log';
import type { SharedSql } from '#libs/store';
import { LiveRun } from './live-run.js';
import { Follower, type FollowOptions } from './follower.js';
import { History, type Page } from './history.js';

const CHECK_INTERVAL = 1_000;
const QUIET_AFTER = 1_000;
const CHECKS_AT_ONCE = 250;

/** A run's events after a cursor: Postgres, the log and live notices, joined without a gap or a repeat. */
export class RunReader {
  readonly history: History;
  private readonly runs = new Map<RunKey, LiveRun>();
  private checking: Subscription | undefined;
  private lastChange = { positions: '', at: 0 };

  constructor(
    private readonly log: RunLog,
    sql: SharedSql,
  ) {
    this.history = new History(log, sql);
  }

  get watchedRuns(): number {
    return this.runs.size;
  }

  /**
   * Emits every event after the cursor once, in order, and completes after the run's ending. It waits for a
   * run that has not begun and through any outage. The first emission, which may be an empty page, means the
   * cursor is accepted; completing without one means the cursor was already at the ending.
   * Fails with `cursor_ahead` or `history_gone` rather than skip anything.
   */
  follow(key: RunKey, options: FollowOptions): Observable<Page> {
    return new Observable((subscriber) => {
      const run = this.runs.get(key) ?? this.open(key);
      const follower = new Follower(run, subscriber, options);
      run.readers.add(follower);
      follower.wake();
      return () => {
        follower.stop();
        run.readers.delete(follower);
        if (run.readers.size === 0) this.close(run);
      };
    });
  }

  private open(key: RunKey): LiveRun {
    const run = new LiveRun(key, this.log, this.history);
    this.runs.set(key, run);
    this.checking ??= merge(interval(CHECK_INTERVAL), this.log.connectivity)
      .pipe(exhaustMap(() => (this.log.connected ? this.checkQuietRuns() : EMPTY)))
      .subscribe();
    return run;
  }

  private close(run: LiveRun): void {
    run.close();
    this.runs.delete(run.key);
    if (this.runs.size > 0) return;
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
    const due = [...this.runs.values()].filter(
      ({ heardAt, confirmedAt }) => heardAt <= now - QUIET_AFTER && confirmedAt <= this.lastChange.at,
    );
    due.sort((a, b) => a.heardAt - b.heardAt);
    await Promise.all(due.slice(0, CHECKS_AT_ONCE).map((run) => run.refresh()));
  }
}
