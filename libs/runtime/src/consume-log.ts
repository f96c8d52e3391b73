// This module is how events leave the log for the persister and the webhook dispatcher. It runs a stream-consumer.ts
// for each stream of the log, and exports how far behind they are as a metric.
import { Subscription } from 'rxjs';
import type { Services } from './services.js';
import { StreamConsumer, type ConsumerOptions } from './stream-consumer.js';

/** Hands every record to `handle` at least once, in order within a stream, until unsubscribed. */
export function consumeLog(services: Services, options: ConsumerOptions): Subscription {
  const { log, metrics } = services;
  const consumers = Array.from({ length: log.streamCount }, (_, at) => new StreamConsumer(services, at, options));
  metrics.add({
    name: 'runfeed_consumer_lag_messages',
    help: 'Log messages from the oldest one that the consumer has not finished.',
    label: 'consumer',
    id: options.name,
    // From the positions last seen, so that the lag still shows while Postgres is away.
    read: async () => {
      const lags = (await log.status()).map(({ position }, at) => position - (consumers[at]!.saved?.position ?? 0));
      return { [options.name]: lags.reduce((sum, lag) => sum + Math.max(lag, 0), 0) };
    },
  });
  for (const consumer of consumers) void consumer.run();
  return new Subscription(() => consumers.forEach((consumer) => consumer.stop()));
}
