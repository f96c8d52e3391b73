import { Module, type DynamicModule } from '@nestjs/common';
import { pino, type Logger } from 'pino';
import { Registry } from 'prom-client';
import { messageOf } from '#libs/events';
import { Feed } from '#libs/feed';
import { RunLog } from '#libs/log';
import { Store } from '#libs/store';
import { required, type Settings } from './settings.js';
import { StartupError } from './startup-error.js';

/** What every app stands on. Inject this one class, and hand its parts to plain classes. */
export class Services {
  readonly feed: Feed;
  readonly metrics = new Registry();

  private constructor(
    readonly settings: Settings,
    readonly logger: Logger,
    readonly log: RunLog,
    readonly store: Store,
  ) {
    this.feed = new Feed(log, store);
  }

  static async open(app: string, settings: Settings): Promise<Services> {
    const natsUrl = required('NATS_URL', settings.natsUrl);
    const databaseUrl = required('DATABASE_URL', settings.databaseUrl);
    const [log, store] = await Promise.allSettled([
      RunLog.connect({ url: natsUrl, settings: { replicas: settings.natsReplicas, maxBytes: settings.logMaxBytes } }),
      Store.open(databaseUrl),
    ]);
    if (log.status === 'rejected' || store.status === 'rejected') {
      const failures: unknown[] = [];
      for (const result of [log, store]) {
        if (result.status === 'fulfilled') await result.value.close();
        else failures.push(result.reason);
      }
      throw new StartupError(failures.map(messageOf).join(' '), { cause: failures[0] });
    }
    const logger = pino({
      level: settings.logLevel,
      base: { app, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    });
    return new Services(settings, logger, log.value, store.value);
  }

  async close(): Promise<void> {
    await Promise.all([this.log.close(), this.store.close()]);
  }
}

@Module({})
export class ServicesModule {
  static of(services: Services): DynamicModule {
    const providers = [{ provide: Services, useValue: services }];
    return { module: ServicesModule, global: true, providers, exports: [Services] };
  }
}
