// This module is how events leave the log for the persister and the webhook dispatcher. It runs a stream-consumer.ts
// for each stream of the log, and exports how far behind they are as a metric.
import { Injectable } from '@nestjs/common';
import { merge, type Subscription } from 'rxjs';
import { RunLog } from '#libs/log';
import { Store } from '#libs/store';
import { ConsumerPosition } from './consumer-position.js';
import { Health } from './monitoring/health.js';
import { Logger } from './monitoring/logger.js';
import { Metrics } from './monitoring/metrics.js';
import { StreamConsumer, type ConsumerOptions } from './stream-consumer.js';

@Injectable()
export class LogConsumers {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly logger: Logger,
    private readonly metrics: Metrics,
    private readonly health: Health,
  ) {}

  /** Hands every record to `handle` at least once, in order within a stream, until unsubscribed. */
  start(options: ConsumerOptions): Subscription {
    const { log, store, logger, health } = this;
    const positions = Array.from(
      { length: log.streamCount },
      (_, stream) => new ConsumerPosition(log, store, logger, options.name, stream),
    );
    this.metrics.add({
      name: 'runfeed_consumer_lag_messages',
      help: 'Log messages from the oldest one that the consumer has not finished.',
      label: 'consumer',
      id: options.name,
      // From the positions last seen, so that the lag still shows while Postgres is away.
      read: async () => {
        const lags = (await log.status()).map(({ position }, at) => position - (positions[at]!.saved?.position ?? 0));
        return { [options.name]: lags.reduce((sum, lag) => sum + Math.max(lag, 0), 0) };
      },
    });
    const consumers = positions.map((position) => new StreamConsumer(log, logger, health, position, options));
    return merge(...consumers.map((consumer) => consumer.run())).subscribe();
  }
}
