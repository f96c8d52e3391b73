// This module deletes old webhook rows, encrypts secrets again after a key change, and registers the webhooks that
// emitters ask for over NATS.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, Subscription, timer } from 'rxjs';
import { checkRunId, messageOf } from '#libs/events';
import { Services } from '#libs/runtime';
import { cleanUpWebhooks } from '#libs/store';
import { EndpointRegistry } from '#libs/webhooks';

const LONGEST_INTERVAL = 60_000;

/** The dispatcher's work on endpoints rather than on events. */
@Injectable()
export class EndpointMaintenance implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly work = new Subscription();
  private readonly registry: EndpointRegistry;
  private resealed = false;

  constructor(private readonly services: Services) {
    this.registry = new EndpointRegistry(services);
  }

  onApplicationBootstrap(): void {
    const { log, settings } = this.services;
    const interval = Math.min((settings.webhookLogRetention * 1000) / 4, LONGEST_INTERVAL);
    this.work.add(
      timer(0, interval)
        .pipe(exhaustMap(() => this.cleanUp()))
        .subscribe(),
    );
    // By request and reply, so that a secret is never stored in the log.
    this.work.add(
      log.calls.serve('run-webhook', ({ run_id, webhook }) =>
        this.registry.createForRun(checkRunId(run_id), this.registry.check(webhook)),
      ),
    );
  }

  onModuleDestroy(): void {
    this.work.unsubscribe();
  }

  private async cleanUp(): Promise<void> {
    const { log, store, settings, logger } = this.services;
    try {
      if (!this.resealed && settings.encryptionKeys.length > 1) {
        await this.registry.reseal();
        this.resealed = true;
        logger.info('every webhook secret that a key opens is now under the first key');
      }
      await cleanUpWebhooks(store, new Date((await log.clock.read()) - settings.webhookLogRetention * 1000));
    } catch (error) {
      if (!this.work.closed) logger.warn({ error: messageOf(error) }, 'cannot tidy webhooks; will retry');
    }
  }
}
