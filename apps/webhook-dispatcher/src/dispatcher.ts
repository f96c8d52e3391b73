// This module is where events enter the dispatcher. It takes batches of log records from `consumeLog` (libs/runtime),
// hands them to lanes/route-batch.ts, and wakes lanes/lane-pool.ts to send them.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, interval, type Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import { consumeLog, Services, type Gap } from '#libs/runtime';
import { countOwedLanes, hasEndpointBefore, hasEndpoints } from '#libs/store';
import { AddressGuard, guardedConnector, SecretVault, Sender, systemNetwork } from '#libs/webhooks';
import { LaneSender } from './delivery/lane-sender.js';
import { LanePool } from './lanes/lane-pool.js';
import { AttemptRecorder } from './delivery/attempt-recorder.js';
import { routeBatch, routeDeferred } from './lanes/route-batch.js';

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

  constructor(private readonly services: Services) {
    const { webhookAllowCidrs, webhookProxy } = services.settings;
    this.sender = new Sender(guardedConnector(new AddressGuard(webhookAllowCidrs), systemNetwork(webhookProxy)));
    const recorder = new AttemptRecorder(services);
    const laneSender = new LaneSender(
      services,
      new SecretVault(services.settings.encryptionKeys),
      this.sender,
      recorder,
    );
    this.pool = new LanePool(services, recorder, (lease) => laneSender.deliver(lease));
    services.metrics.add(
      {
        name: 'runfeed_webhook_attempts_total',
        help: 'Webhook requests.',
        label: 'outcome',
        read: () => laneSender.outcomes,
      },
      {
        name: 'runfeed_webhook_lanes',
        help: 'Pairs of endpoint and run that are owed events.',
        label: 'state',
        read: () => countOwedLanes(services.store),
      },
    );
  }

  onApplicationBootstrap(): void {
    const { log, store } = this.services;
    let owed = false;
    this.consuming = consumeLog(this.services, {
      name: 'webhooks',
      task: 'queue webhooks',
      linger: () => (owed ? LINGER.owed : LINGER.otherwise),
      needsNothing: async () => !owed && !(await hasEndpoints(store)),
      handle: async (batch, advance) => {
        owed = await routeBatch(log, store, batch, advance);
        if (owed) this.pool.wake();
      },
      onGap: (gap) => this.reportGap(gap),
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
    const { log, store, logger } = this.services;
    await routeDeferred(log, store, this.stopping.signal).catch((error: unknown) =>
      logger.warn({ error: messageOf(error) }, 'cannot queue the webhooks of troubled endpoints; will retry'),
    );
  }

  /** The trim does not wait for dispatchers while there is no endpoint, so only an older endpoint has missed anything. */
  private async reportGap({ stream, after, through }: Gap): Promise<void> {
    const { store, logger } = this.services;
    if (!after || !(await hasEndpointBefore(store, stream, through))) return;
    logger.warn(
      { stream, after: after.position, through },
      'messages were trimmed or deleted before Postgres had their webhooks queued; those may not be sent',
    );
  }
}
