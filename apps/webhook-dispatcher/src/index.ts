import { Module } from '@nestjs/common';
import { runApp, type RunningApp, type Settings } from '#libs/runtime';

@Module({})
class WebhookDispatcherModule {}

export function startWebhookDispatcher(settings: Settings): Promise<RunningApp> {
  const listen = { port: settings.opsPort, setting: 'RUNFEED_OPS_PORT' };
  return runApp({ name: 'webhook-dispatcher', module: WebhookDispatcherModule, listen, needsPostgres: true }, settings);
}
