// This module is the background job that keeps the figures behind `GET /v1/stats` up to date.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, timer, type Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import { Services } from '#libs/runtime';
import { refreshStats } from '#libs/store';

const INTERVAL = 1_000;

/** Any number may run at once. */
@Injectable()
export class StatsRefresher implements OnApplicationBootstrap, OnModuleDestroy {
  private refreshing: Subscription | undefined;
  private failing = false;

  constructor(private readonly services: Services) {}

  onApplicationBootstrap(): void {
    this.refreshing = timer(0, INTERVAL)
      .pipe(exhaustMap(() => this.refresh()))
      .subscribe();
  }

  onModuleDestroy(): void {
    this.refreshing?.unsubscribe();
  }

  private async refresh(): Promise<void> {
    const { store, logger } = this.services;
    try {
      for (let more = true; more && !this.refreshing?.closed;) more = await refreshStats(store);
      this.failing = false;
    } catch (error) {
      const isNews = !this.failing && !this.refreshing?.closed;
      if (isNews) logger.warn({ error: messageOf(error) }, 'cannot update the statistics; will retry');
      this.failing = true;
    }
  }
}
