/**
 * This module applies the files in migrations/. Its lock and its table are those of node-pg-migrate, with which
 * format version 1 migrates. That library itself keeps a lock and a search path in the session, which a pooler shares.
 */
import { existsSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { LOCK_KEY } from './schema.js';
import type { Database, Sql } from './sql.js';

/** From the source file, and from its place in dist. */
const PLACES = ['../migrations', '../../../../libs/store/migrations'];

/** Instances that start together take turns, and each migration is applied once. All are applied, or none. */
export async function migrate(store: Database): Promise<void> {
  if ((await pendingMigrations(store, store.schema)).length === 0) return;
  await store.transaction(async (sql) => {
    await sql.query(`SELECT pg_advisory_xact_lock(${LOCK_KEY}::bigint)`);
    const pending = await pendingMigrations(sql, store.schema);
    // CREATE SCHEMA IF NOT EXISTS would need the right to create one even when it exists.
    const schemas = await sql.query('SELECT FROM pg_namespace WHERE nspname = $1', [store.schema]);
    if (schemas.length === 0) await sql.query(`CREATE SCHEMA ${pg.escapeIdentifier(store.schema)}`);
    await sql.query(
      `CREATE TABLE IF NOT EXISTS runfeed.migrations
         (id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL)`,
    );
    if (pending.length > 0) await lockTables(sql, store.schema);
    for (const name of pending) {
      await sql.query(await readFile(join(migrationsDirectory(), `${name}.sql`), 'utf8'));
      // node-pg-migrate reads the order from run_on, and may have written it in a time zone that is ahead.
      await sql.query(
        'INSERT INTO runfeed.migrations (name, run_on) SELECT $1, greatest(localtimestamp, max(run_on)) FROM runfeed.migrations',
        [name],
      );
    }
  });
}

/**
 * Running apps lock the tables in other orders than the migrations do, which would deadlock. So all are locked first,
 * and all let go again if one is not free well within Postgres's `deadlock_timeout`.
 */
async function lockTables(sql: Sql, schema: string): Promise<void> {
  const tables = await sql.query<{ tablename: string }>(
    `SELECT tablename FROM pg_tables
     WHERE schemaname = $1 AND tablename NOT IN ('migrations', 'pairing') AND pg_has_role(tableowner, 'USAGE')`,
    [schema],
  );
  if (tables.length === 0) return;
  const names = tables.map(({ tablename }) => `runfeed.${pg.escapeIdentifier(tablename)}`);
  await sql.query(
    `DO $lock$ DECLARE usual text := current_setting('lock_timeout'); BEGIN
       PERFORM set_config('lock_timeout', '250ms', true);
       LOOP
         BEGIN
           LOCK TABLE ${names.join(', ')};
           EXIT;
         EXCEPTION WHEN lock_not_available OR deadlock_detected THEN PERFORM pg_sleep(random() / 4);
         END;
       END LOOP;
       PERFORM set_config('lock_timeout', usual, true);
     END $lock$`,
  );
}

/** The names of the migrations that the schema lacks, in order. */
export async function pendingMigrations(sql: Sql, schema: string): Promise<string[]> {
  const tables = await sql.query("SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'migrations'", [schema]);
  const rows = tables.length > 0 ? await sql.query<{ name: string }>('SELECT name FROM runfeed.migrations') : [];
  const applied = new Set(rows.map(({ name }) => name));
  return (await readdir(migrationsDirectory()))
    .filter((file) => file.endsWith('.sql'))
    .map((file) => file.slice(0, -'.sql'.length))
    .filter((name) => !applied.has(name))
    .sort();
}

function migrationsDirectory(): string {
  const directory = PLACES.map((place) => fileURLToPath(new URL(place, import.meta.url))).find(existsSync);
  if (!directory) throw new Error('the migrations are missing from this installation');
  return directory;
}
