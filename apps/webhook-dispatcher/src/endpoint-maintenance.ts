// This module deletes old webhook rows, encrypts secrets again after a key change, and registers the webhooks that
// emitters ask for over NATS.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { exhaustMap, Subscription, timer } from 'rxjs';
import { checkRunFields, messageOf } from '#libs/events';
import { Logger, Settings } from '#libs/runtime';
import { cleanUpWebhooks, Store } from '#libs/store';
import { EndpointRegistry, filterWarnings } from '#libs/webhooks';
import { RunLog } from '#libs/log';

const LONGEST_INTERVAL = 60_000;

/** The dispatcher's work on endpoints rather than on events. */
@Injectable()
export class EndpointMaintenance implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly work = new Subscription();
  private readonly registry: EndpointRegistry;
  private resealed = false;

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
  ) {
    this.registry = new EndpointRegistry(settings, log, store);
  }

  onApplicationBootstrap(): void {
    const interval = Math.min((this.settings.webhookLogRetention * 1000) / 4, LONGEST_INTERVAL);
    this.work.add(
      timer(0, interval)
        .pipe(exhaustMap(() => this.cleanUp()))
        .subscribe(),
    );
    // By request and reply, so that a secret is never stored in the log.
    this.work.add(
      this.log.calls.serve('run-webhook', async ({ webhook, ...run }) => {
        const [key, endpoint] = [checkRunFields(run), this.registry.check(webhook)];
        return { ...(await this.registry.createForRun(key, endpoint)), warnings: filterWarnings(endpoint) };
      }),
    );
  }

  onModuleDestroy(): void {
    this.work.unsubscribe();
  }

  private async cleanUp(): Promise<void> {
    try {
      if (!this.resealed && this.settings.encryptionKeys.length > 1) {
        await this.registry.reseal();
        this.resealed = true;
        this.logger.info('every webhook secret that a key opens is now under the first key');
      }
      await cleanUpWebhooks(
        this.store,
        new Date((await this.log.clock.read()) - this.settings.webhookLogRetention * 1000),
      );
    } catch (error) {
      if (!this.work.closed) this.logger.warn({ error: messageOf(error) }, 'cannot tidy webhooks; will retry');
    }
  }
}
