import { execPath } from 'node:process';
import pg from 'pg';
import { Api } from '../../test/support/api.js';
import { scrape } from '../../test/support/metrics.js';
import { CLI, TestProcess } from '../../test/support/processes.js';
import { until } from '../../test/support/servers.js';
import { readBanner, type Banner } from '../../test/support/up.js';
import type { Scope, System } from './system.js';

/** What the live load needs of Runfeed, however it is deployed. */
export interface LiveRunfeed extends System {
  url: string;
  apiKey: string;
  database: pg.Pool;
}

export interface Runfeed extends LiveRunfeed, Banner {
  process: TestProcess;
  api: Api;
  settled(): Promise<void>;
}

export function routesOf(apiKey: string): Omit<System, 'port' | 'pids'> {
  return {
    headers: `Authorization: Bearer ${apiKey}\r\n`,
    batches: true,
    publishPath: (run) => `/v1/runs/${run}/events`,
    // Without it, deltas that are read from Postgres come joined.
    streamPath: (run) => `/v1/runs/${run}/stream?coalesce=0`,
  };
}

/** The whole stack, as `npm start` runs it. */
export async function startRunfeed(
  scope: Scope,
  env: Record<string, string> = {},
  nodeFlags: string[] = [],
): Promise<Runfeed> {
  const directory = env.RUNFEED_DATA_DIR ?? scope.directory();
  const options = { env: { PORT: '0', RUNFEED_DATA_DIR: directory, ...env } };
  const process = scope.own(new TestProcess(execPath, [...nodeFlags, CLI, 'up'], options));
  const banner = await readBanner(process);
  const database = new pg.Pool({ connectionString: banner.databaseUrl, max: 1 }).on('error', () => undefined);
  scope.defer(() => database.end());
  const caughtUp = async (): Promise<boolean> => {
    const metrics = await scrape(banner.url);
    return ['persister', 'webhooks'].every(
      (name) => metrics[`runfeed_consumer_lag_messages{consumer="${name}"}`] === 0,
    );
  };
  return {
    ...banner,
    process,
    database,
    api: new Api(banner.url, banner.apiKey),
    port: Number(new URL(banner.url).port),
    pids: [process.pid],
    ...routesOf(banner.apiKey),
    settled: async () => void (await until(caughtUp, 'the workers to catch up', 300_000)),
  };
}
