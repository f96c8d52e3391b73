import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestProcess } from './processes.js';

export interface Banner {
  url: string;
  apiKey: string;
  natsUrl: string;
  databaseUrl: string;
}

/** Waits until `runfeed up` is ready, and gives what it printed. */
export async function readBanner(up: TestProcess, timeoutMs?: number): Promise<Banner> {
  const pattern = /URL +(\S+)\s+API key +(\S+)\s+NATS +(\S+)\s+Postgres +(\S+)[^]*Content-Type/;
  const [, url, apiKey, natsUrl, databaseUrl] = await up.waitForOutput(pattern, timeoutMs);
  return { url, apiKey, natsUrl, databaseUrl } as Banner;
}

/** Publishes `body` to a run, or without one reads its history. */
export async function runEvents({ url, apiKey }: Pick<Banner, 'url' | 'apiKey'>, runId: string, body?: unknown) {
  const response = await fetch(`${url}/v1/runs/${runId}/events`, {
    method: body ? 'POST' : 'GET',
    headers: { authorization: `Bearer ${apiKey}`, 'content-type': 'application/json', connection: 'close' },
    body: JSON.stringify(body),
  });
  if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
  return response.json();
}

export function serverPid(dataDirectory: string, server: 'nats' | 'postgres'): number {
  return parseInt(readFileSync(join(dataDirectory, server, 'server.pid'), 'utf8'));
}
