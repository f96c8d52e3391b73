/** These checks run Runfeed on Debian's Postgres 15: through PgBouncer, and against a streaming replica. */
import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { diagnoseStore, Store } from '#libs/store';
import { delta, range } from '../support/api.js';
import { DebianPostgres, unprivilegedAccount } from '../support/debian-postgres.js';
import { TestProcess } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { freePort, query, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { startStack } from '../support/stack.js';

const POOL_SIZE = 4;
const directory = temporaryDirectory();
let primary: DebianPostgres;
let standby: DebianPostgres | undefined;
let pooler: TestProcess;
let poolerPort: number;

const urlOf = (port: number, database = 'postgres') => `postgres://postgres@127.0.0.1:${port}/${database}`;

beforeAll(async () => {
  primary = await DebianPostgres.start(['--locale-provider=icu', '--icu-locale=da-DK']);
  await query(primary.url, "ALTER DATABASE postgres SET DateStyle = 'German'");
  poolerPort = await freePort();
  const target = `host=127.0.0.1 port=${new URL(primary.url).port} dbname=postgres user=postgres`;
  const configuration = [
    '[databases]',
    `postgres = ${target} pool_mode=transaction`,
    `by_statement = ${target} pool_mode=statement`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${poolerPort}`,
    'unix_socket_dir =',
    'auth_type = any',
    'server_round_robin = 1',
    `default_pool_size = ${POOL_SIZE}`,
  ];
  writeFileSync(join(directory, 'pgbouncer.ini'), configuration.join('\n'));
  const account = unprivilegedAccount();
  if (account.uid) chownSync(directory, account.uid, account.gid);
  pooler = new TestProcess('/usr/sbin/pgbouncer', ['pgbouncer.ini'], { ...account, cwd: directory });
  await until(() => query(urlOf(poolerPort), 'SELECT'), 'PgBouncer');
});

afterAll(async () => {
  await pooler?.stop();
  await Promise.all([standby?.dispose(), primary?.dispose()]);
  await removeDirectory(directory);
});

/** What other clients of the pool find on each of its server connections. */
async function pooledSessions() {
  const clients = range(1, POOL_SIZE).map(() => new pg.Client(`${urlOf(poolerPort)}?application_name=other`));
  try {
    for (const client of clients) await client.connect().then(() => client.query('BEGIN'));
    // The settings of PL/pgSQL appear once a session has loaded it.
    const state = `SELECT (SELECT json_object_agg(name, setting) FROM pg_settings WHERE name NOT LIKE 'plpgsql.%') AS settings,
      (SELECT count(*) FROM pg_prepared_statements) AS statements, (SELECT count(*) FROM pg_listening_channels()) AS channels,
      (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory') AS locks`;
    const results = await Promise.all(clients.map((client) => client.query(state)));
    for (const client of clients) await client.query('COMMIT');
    return results.map(({ rows }) => rows[0]);
  } finally {
    await Promise.all(clients.map((client) => client.end()));
  }
}

test('through transaction pooling, runs are stored and delivered, and nothing is left in the sessions', async () => {
  const before = await pooledSessions();
  const url = urlOf(poolerPort);
  expect(await diagnoseStore(url)).toEqual([]);
  const receiver = await Receiver.start();
  const stack = await startStack({ databaseUrl: url, apps: ['sse', 'persister', 'webhook-dispatcher'] });
  try {
    await receiver.register(stack.api, { types: ['run.completed'] });
    const events = [delta('x'.repeat(200_000)), { type: 'run.completed' }];
    await Promise.all(range(1, 20).map((index) => stack.api.publish(`run-${index}`, events)));
    await until(async () => (await stack.api.get('/v1/runs?status=completed')).body.data.length === 20);
    await until(
      async () => (await stack.query('SELECT FROM runfeed.webhook_attempts WHERE error IS NULL')).length === 20,
    );
  } finally {
    await Promise.all([stack.stop(), receiver.close()]);
  }
  expect(await pooledSessions()).toEqual(before);
});

test('through transaction pooling, statements that overlap or fail each get their own answer', async () => {
  const store = await Store.open(urlOf(poolerPort));
  const answers = await Promise.allSettled(
    range(0, 499).map((n) => store.query('SELECT $1::int AS n, 1 / ($1 % 50) AS _', [n])),
  );
  await store.close();
  expect(answers).toMatchObject(
    range(0, 499).map((n) => (n % 50 ? { value: [{ n }] } : { reason: { code: '22012' } })),
  );
});

test('statement pooling is refused by name', async () => {
  const url = urlOf(poolerPort, 'by_statement');
  await expect(Store.open(url)).rejects.toThrow('statement pooling');
  expect(await diagnoseStore(url)).toMatchObject([{ severity: 'error', check: 'postgres-pooling' }]);
});

test('a standby is refused until it is promoted, and its primary warns of asynchronous replication', async () => {
  standby = await DebianPostgres.startReplicaOf(primary.url);
  const replica = standby.url;
  await expect(Store.open(replica)).rejects.toThrow('standby');
  expect(await diagnoseStore(replica)).toMatchObject([{ severity: 'error', check: 'postgres-writability' }]);
  await until(async () => (await query(primary.url, 'SELECT FROM pg_stat_replication')).length);
  expect(await diagnoseStore(primary.url)).toMatchObject([{ severity: 'warning', check: 'postgres-replication' }]);
  await standby.promote();
  expect(await diagnoseStore(replica)).toEqual([]);
});
