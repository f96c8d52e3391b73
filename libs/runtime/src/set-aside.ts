// This module puts what a consumer cannot handle in `runfeed.set_aside`, and reports it.
import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { runFields } from '#libs/events';
import { parseDeltas, unreadableOf, type ConsumedBatch } from '#libs/log';
import { insertSetAside, Store, type SetAside } from '#libs/store';
import type { Advance } from './consumer-position.js';
import { Logger } from './monitoring/logger.js';
import { Metrics } from './monitoring/metrics.js';

@Injectable()
export class SetAsideMessages {
  private count = 0;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
    metrics: Metrics,
  ) {
    metrics.add({
      name: 'runfeed_set_aside_total',
      help: 'Messages put in runfeed.set_aside.',
      // With an id each, the counts of apps that share a process add up.
      id: randomUUID(),
      read: () => this.count,
    });
  }

  /** Keeps the batch's messages, and moves the consumer past them. */
  async add(batch: ConsumedBatch, reason: string, advance: Advance): Promise<void> {
    const { stream, records, unreadable } = parseDeltas(batch);
    const messages = [...records.map((record) => unreadableOf(record, reason)), ...unreadable];
    await this.store.transaction(async (sql) => {
      await advance(sql);
      for (const message of messages) await insertSetAside(sql, stream, message);
    });
    this.report(stream, messages);
  }

  report(stream: number, messages: SetAside[]): void {
    this.count += messages.length;
    for (const { position, key, reason } of messages)
      this.logger.error(
        { stream, position, ...(key && runFields(key)), reason },
        'a log message was set aside in runfeed.set_aside',
      );
  }
}
