// This module opens an app's connections to the log and Postgres, and makes them injectable.
import { Module, type DynamicModule } from '@nestjs/common';
import { Subscription, throttleTime } from 'rxjs';
import { messageOf } from '#libs/events';
import { RunReader } from '#libs/reader';
import { RunLog } from '#libs/log';
import { Store } from '#libs/store';
import { commonMetrics } from './monitoring/common-metrics.js';
import { Health } from './monitoring/health.js';
import { logOptions } from './log-options.js';
import { createLogger, Logger, logOutages } from './monitoring/logger.js';
import { Metrics } from './monitoring/metrics.js';
import { connectLog, pair } from './pairing/pair.js';
import { Upgrade } from './pairing/upgrade.js';
import { PairingWatch } from './pairing/watch.js';
import { RedactionRules } from './redaction-rules.js';
import { required, Settings } from './settings.js';
import { StartupError } from './startup-error.js';
import { TenantDirectory } from './tenant-directory.js';

/** A missing permission is met by every request, and each run has subjects of its own. */
const REFUSAL_LOG_INTERVAL = 1_000;

/** What every app opens at its start and closes at its end. Classes inject the parts that they need, never this. */
export class Connections {
  readonly runReader: RunReader;
  readonly redaction: RedactionRules;
  readonly metrics = new Metrics();
  readonly health = new Health();
  private readonly outages = new Subscription();
  private pairing: PairingWatch | undefined;

  private constructor(
    readonly settings: Settings,
    readonly logger: Logger,
    readonly log: RunLog,
    readonly store: Store,
    readonly tenants: TenantDirectory,
  ) {
    this.runReader = new RunReader(log, store);
    this.redaction = new RedactionRules(settings.redact, tenants, log, logger);
    this.metrics.add(...commonMetrics(log, store));
    this.outages.add(logOutages(logger, 'NATS', log.connectivity));
    this.outages.add(
      log.refusals
        .pipe(throttleTime(REFUSAL_LOG_INTERVAL))
        .subscribe(({ message }) => logger.error({ error: message }, 'NATS refused a message or a subscription')),
    );
    this.outages.add(logOutages(logger, 'Postgres', store.connectivity));
  }

  static async open(app: string, settings: Settings): Promise<Connections> {
    const natsUrl = required('NATS_URL', settings.natsUrl);
    const databaseUrl = required('DATABASE_URL', settings.databaseUrl);
    const options = logOptions(natsUrl, settings);
    const opening = Store.open(databaseUrl, { namespace: settings.naming.namespace });
    const [log, store] = await Promise.allSettled([connectLog(options, opening, settings), opening]);
    const refuse = async (failures: unknown[]): Promise<never> => {
      for (const result of [log, store]) if (result.status === 'fulfilled') await result.value.close();
      throw new StartupError([...new Set(failures.map(messageOf))].join(' '), { cause: failures[0] });
    };
    if (log.status === 'rejected' || store.status === 'rejected') {
      return refuse([log, store].flatMap((result): unknown[] => (result.status === 'rejected' ? [result.reason] : [])));
    }
    const paired = await pair(log.value, store.value, settings).catch((error: unknown) => refuse([error]));
    const logger = createLogger(app, settings.logLevel);
    const tenants = new TenantDirectory(store.value, logger, { withKeys: app === 'sse' });
    await tenants.start().catch((error: unknown) => refuse([error]));
    const connections = new Connections(settings, logger, log.value, store.value, tenants);
    await connections.redaction.announce();
    const upgrade =
      app === 'persister' ? new Upgrade(log.value, store.value, connections.logger, settings.upgradeGrace) : undefined;
    connections.pairing = new PairingWatch(connections, options, paired, upgrade);
    return connections;
  }

  async close(): Promise<void> {
    this.pairing?.close();
    this.redaction.close();
    this.tenants.close();
    this.outages.unsubscribe();
    this.metrics.close();
    this.health.close();
    await Promise.all([this.log.close(), this.store.close()]);
  }
}

@Module({})
export class ConnectionsModule {
  static of(connections: Connections): DynamicModule {
    const providers = [
      { provide: Settings, useValue: connections.settings },
      { provide: Logger, useValue: connections.logger },
      { provide: RunLog, useValue: connections.log },
      { provide: Store, useValue: connections.store },
      { provide: RunReader, useValue: connections.runReader },
      { provide: TenantDirectory, useValue: connections.tenants },
      { provide: RedactionRules, useValue: connections.redaction },
      { provide: Metrics, useValue: connections.metrics },
      { provide: Health, useValue: connections.health },
    ];
    return { module: ConnectionsModule, global: true, providers, exports: providers };
  }
}
