import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import pLimit from 'p-limit';
import { exhaustMap, interval, type Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import type { RecordHeader } from '#libs/log';
import { Services } from '#libs/runtime';
import { markHeadsSaved, selectConsumers, selectUnsavedHeads } from '#libs/store';

const LONGEST_INTERVAL = 30_000;
const HEADS_AT_ONCE = 1_000;
const CONCURRENCY = 32;

/** Drops from the log what is past the replay window and that no consumer still needs. Any number may run at once. */
@Injectable()
export class Trimmer implements OnApplicationBootstrap, OnModuleDestroy {
  private trimming: Subscription | undefined;

  constructor(private readonly services: Services) {}

  onApplicationBootstrap(): void {
    const { settings, logger } = this.services;
    const report = (error: unknown): void => {
      if (!this.trimming?.closed) logger.warn({ error: messageOf(error) }, 'cannot trim the log; will retry');
    };
    this.trimming = interval(Math.min((settings.replayWindow * 1000) / 4, LONGEST_INTERVAL))
      .pipe(exhaustMap(() => this.trim().catch(report)))
      .subscribe();
  }

  onModuleDestroy(): void {
    this.trimming?.unsubscribe();
  }

  private async trim(): Promise<void> {
    const { log, store, settings } = this.services;
    const { persister, webhooks, hasEndpoints } = await selectConsumers(store);
    // Without an endpoint nothing is owed, so an installation that runs no dispatcher is trimmed too.
    const consumers = hasEndpoints ? [persister, webhooks] : [persister];
    for (let stream = 0; stream < log.streamCount; stream++) {
      const cut = await log.trimming.findCut(stream, settings.replayWindow * 1000, consumers);
      if (cut === undefined) continue;
      await this.saveHeads(stream, cut);
      await log.trimming.cut(stream, cut);
    }
    await log.trimming.dropBlobs();
  }

  private async saveHeads(stream: number, cut: number): Promise<void> {
    const { log, store } = this.services;
    for (let heads; (heads = await selectUnsavedHeads(store, stream, cut, HEADS_AT_ONCE)).length > 0;) {
      await pLimit(CONCURRENCY).map(heads, ({ run_id, log_head, updated_at }) =>
        log.trimming.saveHead(run_id, JSON.parse(log_head) as RecordHeader, updated_at.getTime()),
      );
      await markHeadsSaved(store, heads);
    }
  }
}
