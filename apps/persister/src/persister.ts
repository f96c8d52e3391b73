import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import type { Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import type { ConsumedBatch } from '#libs/log';
import { consumerLag, Services } from '#libs/runtime';
import { selectConsumers } from '#libs/store';
import { persistBatch } from './persist-batch.js';
import { purgeFromLog } from './removal.js';
import { Restorer } from './restorer.js';

/** Each pass rewrites the open row of every streaming message, so passes should not follow every token. */
const LINGER = 200;

@Injectable()
export class Persister implements OnApplicationBootstrap, OnModuleDestroy {
  private consuming: Subscription | undefined;
  private stored = 0;
  private setAside = 0;

  constructor(
    private readonly services: Services,
    private readonly restorer: Restorer,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    const { log, store, logger, metrics } = this.services;
    const name = (await selectConsumers(store)).persister;
    metrics.add(
      consumerLag(log, 'persister', name),
      { name: 'runfeed_events_persisted_total', help: 'Events stored in Postgres.', read: () => this.stored },
      { name: 'runfeed_set_aside_total', help: 'Log messages put in runfeed.set_aside.', read: () => this.setAside },
    );
    this.consuming = log
      .consume({
        name,
        linger: () => LINGER,
        handle: (batch) => this.handle(batch),
        onError: (error) => logger.warn({ error: messageOf(error) }, 'cannot persist; will retry'),
      })
      .subscribe();
  }

  onModuleDestroy(): void {
    this.consuming?.unsubscribe();
  }

  private async handle(batch: ConsumedBatch): Promise<void> {
    const { log, store, logger } = this.services;
    await this.restorer.ready();
    const { conflicts, stored, setAside } = await persistBatch(log, store, batch);
    this.stored += stored;
    this.setAside += setAside.length;
    for (const { position, runId, reason } of setAside) {
      logger.error(
        { stream: batch.stream, position, run_id: runId, reason },
        'a log message was set aside in runfeed.set_aside',
      );
    }
    for (const record of conflicts) await this.restorer.resolve(record);
    // Before the acknowledgement, so that a purge that is cut short is done again.
    for (const record of batch.records) if (record.header.state.deleted) await purgeFromLog(log, record);
  }
}
