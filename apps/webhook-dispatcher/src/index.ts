// This module starts the webhook dispatcher, the app that sends events from the log to endpoints. An event passes
// dispatcher.ts, lanes/route-batch.ts, lanes/lane-pool.ts and delivery/lane-sender.ts. A lane is the queue of one run's
// events for one endpoint, kept in Postgres as a cursor and a target sequence.
import { Module } from '@nestjs/common';
import { LogConsumers, SetAsideMessages, runApp, StartupError, type RunningApp, type Settings } from '#libs/runtime';
import { Dispatcher } from './dispatcher.js';
import { EndpointMaintenance } from './endpoint-maintenance.js';

@Module({ providers: [LogConsumers, SetAsideMessages, Dispatcher, EndpointMaintenance] })
class WebhookDispatcherModule {}

export async function startWebhookDispatcher(settings: Settings): Promise<RunningApp> {
  if (settings.encryptionKeys.length === 0) {
    throw new StartupError(
      'RUNFEED_ENCRYPTION_KEY must be set, as it is for the sse app, to decrypt webhook secrets. It defaults to RUNFEED_API_KEY.',
    );
  }
  const listen = { port: settings.opsPort, setting: 'RUNFEED_OPS_PORT' };
  return runApp({ name: 'webhook-dispatcher', module: WebhookDispatcherModule, listen, needsPostgres: true }, settings);
}
