import { Module } from '@nestjs/common';
import { runApp, StartupError, type RunningApp, type Settings } from '#libs/runtime';
import { Dispatcher } from './dispatcher.js';
import { EndpointMaintenance } from './endpoint-maintenance.js';

@Module({ providers: [Dispatcher, EndpointMaintenance] })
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
