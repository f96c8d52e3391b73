// This module is where events enter the dispatcher. It takes batches of log records from `LogConsumers` (libs/runtime),
// hands them to lanes/route-batch.ts, and wakes lanes/lane-pool.ts to send them.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, interval, type Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import { RunReader } from '#libs/reader';
import { Health, LogConsumers, Logger, Metrics, SetAsideMessages, Settings, type Gap } from '#libs/runtime';
import { countOwedLanes, hasEndpointBefore, hasEndpoints, isTimeout, Store } from '#libs/store';
import { AddressGuard, guardedConnector, SecretVault, Sender, systemNetwork } from '#libs/webhooks';
import { RunLog } from '#libs/log';
import { Destinations } from './delivery/destination.js';
import { PayloadSender } from './delivery/payload-sender.js';
import { LaneSender } from './delivery/lane-sender.js';
import { EndpointCache } from './lanes/endpoint-index.js';
import { LanePool } from './lanes/lane-pool.js';
import { AttemptRecorder } from './delivery/attempt-recorder.js';
import { routeBatch } from './lanes/route-batch.js';
import { routeDeferred } from './lanes/route-deferred.js';
import { routeStored } from './lanes/route-stored.js';

/** Longer while no endpoint wants what is published, as with a stream of tokens. */
const LINGER = { owed: 10, otherwise: 50 };
const DEFERRED_INTERVAL = 2_000;

/** Two halves that meet only in Postgres: log records become lanes, and leased lanes become requests. */
@Injectable()
export class Dispatcher implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly sender: Sender;
  private readonly pool: LanePool;
  private readonly stopping = new AbortController();
  private deferring: Subscription | undefined;
  private consuming: Subscription | undefined;

  constructor(
    settings: Settings,
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    metrics: Metrics,
    health: Health,
    { history }: RunReader,
    private readonly consumers: LogConsumers,
    private readonly setAside: SetAsideMessages,
  ) {
    const { webhookAllowCidrs, webhookProxy } = settings;
    this.sender = new Sender(guardedConnector(new AddressGuard(webhookAllowCidrs), systemNetwork(webhookProxy)));
    const recorder = new AttemptRecorder(settings, logger, store);
    const destinations = new Destinations(logger, log.clock, store, history, new SecretVault(settings.encryptionKeys));
    const payloadSender = new PayloadSender(settings, logger, log, store, this.sender, recorder);
    const laneSender = new LaneSender(history, logger, destinations, payloadSender);
    this.pool = new LanePool(store, logger, health, recorder, (lease) => laneSender.deliver(lease));
    metrics.add(
      {
        name: 'runfeed_webhook_attempts_total',
        help: 'Webhook requests.',
        label: 'outcome',
        read: () => payloadSender.outcomes,
      },
      {
        name: 'runfeed_webhook_lanes',
        help: 'Pairs of endpoint and run that are owed events.',
        label: 'state',
        read: () => countOwedLanes(store),
      },
    );
  }

  onApplicationBootstrap(): void {
    const endpoints = new EndpointCache(this.store);
    let owed = false;
    this.consuming = this.consumers.start({
      name: 'webhooks',
      task: 'queue webhooks',
      linger: () => (owed ? LINGER.owed : LINGER.otherwise),
      needsNothing: async () => !owed && !(await hasEndpoints(this.store)),
      handle: async (batch, advance) => {
        owed = await routeBatch(this.log, this.store, endpoints, batch, advance);
        if (owed) this.pool.wake();
      },
      setAside: (batch, error, advance) => {
        // Routing one message is little work, so a timeout means that Postgres is held up.
        if (isTimeout(error)) throw error;
        return this.setAside.add(batch, `Its webhooks could not be queued: ${messageOf(error)}`, advance);
      },
      onGap: (gap) => this.reportGap(gap),
      onReplaced: (stream, { time }) => routeStored(this.store, endpoints, stream, time).then(() => this.pool.wake()),
    });
    this.deferring = interval(DEFERRED_INTERVAL)
      .pipe(exhaustMap(() => this.routeDeferred()))
      .subscribe();
    this.pool.start();
  }

  async onModuleDestroy(): Promise<void> {
    this.consuming?.unsubscribe();
    this.deferring?.unsubscribe();
    this.stopping.abort();
    await this.pool.stop();
    await this.sender.close();
  }

  private async routeDeferred(): Promise<void> {
    await routeDeferred(this.log, this.store, this.setAside, this.stopping.signal).catch((error: unknown) =>
      this.logger.warn({ error: messageOf(error) }, 'cannot queue the webhooks of troubled endpoints; will retry'),
    );
  }

  /** The trim does not wait for dispatchers while there is no endpoint, so only an older endpoint has missed anything. */
  private async reportGap({ stream, after, through }: Gap): Promise<void> {
    if (!after || !(await hasEndpointBefore(this.store, stream, through))) return;
    this.logger.warn(
      { stream, after: after.position, through },
      'messages were trimmed or deleted before Postgres had their webhooks queued; those may not be sent',
    );
  }
}
