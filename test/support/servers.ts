import { randomUUID } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import type { EmbeddedServer, NatsOptions } from '#libs/embedded';
import { freePort } from './ports.js';
import { embedded } from './shared-modules.js';

export { freePort };

export type TestServer = EmbeddedServer & { directory: string; dispose(): Promise<void> };

export const temporaryDirectory = () => mkdtempSync(join(tmpdir(), 'runfeed-test-'));
export const removeDirectory = (directory: string) => rm(directory, { recursive: true, force: true, maxRetries: 10 });

export function startNats(options?: NatsOptions): Promise<TestServer> {
  return inTemporaryDirectory((directory) => embedded.startEmbeddedNats(directory, options));
}

/** A Postgres of one's own, to stop or kill. Otherwise `createDatabase` is much faster. */
export function startPostgres(): Promise<TestServer> {
  return inTemporaryDirectory((directory) => embedded.startEmbeddedPostgres(directory, { settings: { fsync: 'off' } }));
}

/** The URL of a new, empty database on the Postgres that the whole test run shares. */
export async function createDatabase(): Promise<string> {
  const url = new URL(process.env.RUNFEED_TEST_DATABASE_URL!);
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  await query(url.href, `CREATE DATABASE ${name}`);
  url.pathname = name;
  return url.href;
}

/** Runs one statement on a connection of its own and gives the rows. */
export async function query(databaseUrl: string, sql: string, values?: unknown[]) {
  // If the server ends the connection, the query rejects. Unheard, the same error would also end this process.
  const client = new pg.Client(databaseUrl).on('error', () => undefined);
  await client.connect();
  try {
    return (await client.query(sql, values)).rows;
  } finally {
    await client.end();
  }
}

/** Polls until `condition` gives something truthy, and returns that. A throw counts as "not yet". */
export async function until<T>(
  condition: () => T | Promise<T>,
  what = String(condition),
  timeoutMs = 60_000,
): Promise<NonNullable<Exclude<T, false>>> {
  const deadline = Date.now() + timeoutMs;
  for (let pause = 5; ; pause = Math.min(pause * 2, 100)) {
    let failure = '';
    try {
      const value = await condition();
      if (value) return value as NonNullable<Exclude<T, false>>;
    } catch (error) {
      failure = `\nThe last try threw ${error}`;
    }
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}${failure}`);
    await delay(pause);
  }
}

async function inTemporaryDirectory(start: (directory: string) => Promise<EmbeddedServer>): Promise<TestServer> {
  const directory = temporaryDirectory();
  await writeFile(join(directory, 'port'), String(await freePort()));
  const server = await start(directory).catch(async (error) => {
    await removeDirectory(directory);
    throw error;
  });
  const dispose = () => server.stop().then(() => removeDirectory(directory));
  return Object.assign(server, { directory, dispose });
}
