// This module finds the embedded servers that run on a data folder, without starting or writing anything.
import { join } from 'node:path';
import { natsUrl } from './nats.js';
import { postgresUrl } from './postgres.js';
import { readIfPresent } from './private-files.js';
import { readProcessRecord } from './process-record.js';
import { recordFile } from './server-process.js';

export function runningServers(dataDirectory: string): { natsUrl?: string; databaseUrl?: string } {
  return {
    natsUrl: urlIfRunning(join(dataDirectory, 'nats'), natsUrl),
    databaseUrl: urlIfRunning(join(dataDirectory, 'postgres'), postgresUrl),
  };
}

function urlIfRunning(directory: string, urlOf: (port: number, password: string) => string): string | undefined {
  if (!readProcessRecord(recordFile(directory))?.isRunning()) return undefined;
  const [port, password] = ['port', 'password'].map((name) => readIfPresent(join(directory, name))?.trim());
  return port && password ? urlOf(Number(port), password) : undefined;
}
