// This module configures and starts the embedded nats-server.
import { spawn } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { findNatsServer } from './nats-binary.js';
import { keptPort, LOOPBACK } from './ports.js';
import { keptSecret, writePrivateFile } from './private-files.js';
import { ServerProcess, stopLeftover, type EmbeddedServer } from './server-process.js';

export interface NatsOptions {
  /** By default the port and password are generated, and kept in the directory. */
  port?: number;
  password?: string;
  /** Seconds between syncs to disk; 0 syncs before each acknowledgement. Default: 1. */
  syncInterval?: number;
  /** How many cores it may use at once. Default: all. */
  cores?: number;
  /** Lines for the `jetstream` block of the configuration file. */
  jetstream?: string;
  /** Lines for the top level of the configuration file. */
  config?: string;
}

export function natsUrl(port: number, password: string): string {
  return `nats://runfeed:${encodeURIComponent(password)}@${LOOPBACK}:${port}`;
}

/** Runs nats-server with JetStream on loopback. The caller must be the only user of `dataDirectory`. */
export async function startEmbeddedNats(dataDirectory: string, options: NatsOptions = {}): Promise<EmbeddedServer> {
  const directory = resolve(dataDirectory);
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  const binary = await findNatsServer();
  await stopLeftover(directory);
  const port = options.port ?? (await keptPort(join(directory, 'port')));
  const password = options.password ?? keptSecret(join(directory, 'password'));

  const { syncInterval = 1 } = options;
  const configFile = join(directory, 'nats.conf');
  // The server acknowledges before it syncs, by default every two minutes: all that a power cut would lose.
  const config = `listen: "${LOOPBACK}:${port}"
authorization { users: [{ user: runfeed, password: ${JSON.stringify(password)} }] }
jetstream {
  store_dir: "."
  sync_interval: "${syncInterval === 0 ? 'always' : `${syncInterval}s`}"
  ${options.jetstream ?? ''}
}
${options.config ?? ''}
`;
  writePrivateFile(configFile, config);

  const env = { GOMAXPROCS: options.cores?.toString() };
  const server = new ServerProcess({
    name: 'nats-server',
    url: natsUrl(port, password),
    directory,
    readyLine: /Server is ready/,
    launch: (common, log) =>
      spawn(binary, ['--config', configFile], { ...common, cwd: directory, env, stdio: ['ignore', log, log] }),
  });
  await server.start();
  return server;
}
