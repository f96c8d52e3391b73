// This module is the background job that keeps the metrics behind `GET /v1/stats` up to date.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, filter, timer, type Subscription } from 'rxjs';
import { hasCode, messageOf, runFields, type RunKey } from '#libs/events';
import { Health, Logger } from '#libs/runtime';
import { refreshStats, Store } from '#libs/store';
import { Persister } from './persister.js';

const INTERVAL = 1_000;
/** While this process stores nothing, it looks this often for what others have queued. */
const IDLE_INTERVAL = 5_000;
/** Storing a backlog comes first, since the log is trimmed only behind it. Meanwhile there is one step this often. */
const BACKLOG_INTERVAL = 30_000;
const TASK = 'updating the statistics';

/** Any number may run at once. */
@Injectable()
export class StatsRefresher implements OnApplicationBootstrap, OnModuleDestroy {
  private refreshing: Subscription | undefined;
  private failing = false;
  /** When the last step began, how many batches were stored by then, and the milliseconds from it to the next. */
  private last = { at: -Infinity, batches: 0, pause: 0 };

  constructor(
    private readonly logger: Logger,
    private readonly store: Store,
    private readonly persister: Persister,
    private readonly health: Health,
  ) {}

  onApplicationBootstrap(): void {
    this.refreshing = timer(0, INTERVAL)
      .pipe(
        filter(() => this.isDue),
        exhaustMap(() => this.refresh()),
      )
      .subscribe();
  }

  onModuleDestroy(): void {
    this.refreshing?.unsubscribe();
  }

  private get isDue(): boolean {
    const waited = performance.now() - this.last.at;
    if (this.persister.hasBacklog) return waited >= BACKLOG_INTERVAL;
    return this.persister.batches !== this.last.batches || waited >= this.last.pause;
  }

  private async refresh(): Promise<void> {
    try {
      for (let more = true; more && !this.refreshing?.closed;) {
        this.last = { at: performance.now(), batches: this.persister.batches, pause: 0 };
        const step = refreshStats(this.store, (key, error) => this.reportSetAside(key, error));
        this.last.pause = Math.min((await this.health.watch(TASK, step)) ?? Infinity, IDLE_INTERVAL);
        more = this.last.pause === 0 && !this.persister.hasBacklog;
      }
      this.failing = false;
      this.health.unblocked(TASK);
    } catch (error) {
      const isNews = !this.failing && !this.refreshing?.closed;
      if (isNews) this.logger.warn({ error: messageOf(error) }, 'cannot update the statistics; will retry');
      // A server that is away is reported by others, and for no longer than it lasts.
      if (this.failing && !hasCode(error, 'unavailable')) this.health.blocked(TASK, messageOf(error));
      this.failing = true;
    }
  }

  private reportSetAside(key: RunKey, error: unknown): void {
    this.logger.error(
      { ...runFields(key), error: messageOf(error) },
      'a run was set aside by the statistics, the search or the list of chats',
    );
  }
}
