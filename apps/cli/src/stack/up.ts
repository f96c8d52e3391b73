// This module implements `runfeed up`, which starts the embedded servers and all three apps in one process.
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import * as embedded from '#libs/embedded';
import { checkBeforeStart, loadSettings } from '#libs/runtime';
import { connectionFile, dataDirectory, type Connection } from '../connection.js';
import { loadApp } from './apps.js';
import { Background } from './background.js';
import { banner } from './banner.js';
import { Lifecycle } from './lifecycle.js';
import { supervise } from './supervise.js';
import { embedsAny, upSettings } from './up-settings.js';

export function up(env: NodeJS.ProcessEnv): Promise<void> {
  return Lifecycle.run(async (lifecycle) => {
    const given = loadSettings(env);
    const directory = dataDirectory(env);
    if (embedsAny(given)) lifecycle.defer('the lock', embedded.lockDataDirectory(directory));
    const settings = upSettings(env, directory);

    const embed = async (starting: Promise<embedded.EmbeddedServer>): Promise<string> => {
      const server = await starting;
      supervise(server, lifecycle);
      return server.url;
    };
    // Given every core of a machine that it shares, nats-server spends much of its time waking threads.
    const nats = { syncInterval: given.syncInterval, cores: Math.ceil(availableParallelism() / 2) };
    const workers = [new Background('persister', lifecycle), new Background('webhook-dispatcher', lifecycle)];
    const steps = [
      given.natsUrl ?? embed(embedded.startEmbeddedNats(join(directory, 'nats'), nats)),
      given.databaseUrl ?? embed(embedded.startEmbeddedPostgres(join(directory, 'postgres'))),
      // Nest loads while the servers start.
      loadApp('sse'),
    ] as const;
    // If one server fails, the other must finish starting before it can be stopped.
    await Promise.allSettled(steps);
    const [natsUrl, databaseUrl, startSse] = await Promise.all(steps);

    const effective = { ...settings, natsUrl, databaseUrl };
    await lifecycle.unlessStopped(checkBeforeStart('up', effective));
    const sse = await lifecycle.unlessStopped(startSse(effective));
    lifecycle.defer('sse', () => sse.close());
    for (const worker of workers) await worker.start(effective);
    const url = fromThisMachine(sse.url!);
    if (embedsAny(given)) {
      const connection: Connection = { url, apiKey: effective.apiKeys[0] };
      embedded.writePrivateFile(connectionFile(env), `${JSON.stringify(connection)}\n`);
    }
    process.stdout.write(banner({ url, given, effective, directory: embedsAny(given) ? directory : undefined }));
  });
}

function fromThisMachine(url: string): string {
  return url.replace('//0.0.0.0:', '//127.0.0.1:').replace('//[::]:', '//[::1]:');
}
