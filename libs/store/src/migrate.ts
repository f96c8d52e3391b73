import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import type pg from 'pg';

/** From the source file, and from its place in dist. */
const PLACES = ['../migrations', '../../../../libs/store/migrations'];
/** "runf", so that another application's migrations in the same database do not wait on ours. */
const LOCK = 0x72756e66;

/** Instances that start together take turns, and each migration is applied once. */
export async function migrate(client: pg.ClientBase): Promise<void> {
  const { rows } = await client.query<{ server_encoding: string }>('SHOW server_encoding');
  const encoding = rows[0]?.server_encoding;
  if (encoding !== 'UTF8') throw new Error(`the database's encoding is ${encoding}, and UTF8 is needed`);

  const dir = PLACES.map((place) => fileURLToPath(new URL(place, import.meta.url))).find(existsSync);
  if (!dir) throw new Error('the migrations are missing from this installation');
  if (await isCurrent(client, dir)) return;
  const { runner } = await import('node-pg-migrate');
  await runner({
    dbClient: client,
    dir,
    direction: 'up',
    schema: 'runfeed',
    createSchema: true,
    migrationsTable: 'migrations',
    singleTransaction: true,
    lockValue: LOCK,
    advisoryLockMode: 'wait',
    log: () => undefined,
  });
}

/** Saves loading the runner on every start but the first. */
async function isCurrent(client: pg.ClientBase, dir: string): Promise<boolean> {
  const table = await client.query("SELECT FROM pg_tables WHERE schemaname = 'runfeed' AND tablename = 'migrations'");
  if (table.rowCount === 0) return false;
  const { rows } = await client.query<{ name: string }>('SELECT name FROM runfeed.migrations');
  return (await readdir(dir)).every((file) => rows.some(({ name }) => `${name}.sql` === file));
}
