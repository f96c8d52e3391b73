/** These checks run Runfeed on Debian's Postgres 15: through PgBouncer, and against a streaming replica. */
import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { diagnoseStore, Store } from '#libs/store';
import { delta, range } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { freePort, query, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { startStack } from '../support/stack.js';

const BIN = '/usr/lib/postgresql/15/bin';
const POOL_SIZE = 4;
/** Neither server runs as root. */
const nobody = process.getuid!() === 0 ? { uid: 65534, gid: 65534 } : undefined;
const directory = temporaryDirectory();
const options = { ...nobody, cwd: directory, env: { LC_ALL: 'C' } };
const servers: ChildProcess[] = [];
let primaryPort: number;
let poolerPort: number;

const urlOf = (port: number, database = 'postgres') => `postgres://postgres@127.0.0.1:${port}/${database}`;

async function serve(program: string, args: string[], url: string) {
  servers.push(spawn(program, args, { ...options, stdio: 'ignore' }));
  await until(() => query(url, 'SELECT'), program);
}

async function servePostgres(data: string) {
  const port = await freePort();
  await serve(`${BIN}/postgres`, ['-D', data, '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-F'], urlOf(port));
  return port;
}

beforeAll(async () => {
  if (nobody) chownSync(directory, nobody.uid, nobody.gid);
  const collation = ['--locale-provider=icu', '--icu-locale=da-DK'];
  execFileSync(
    `${BIN}/initdb`,
    ['-D', 'primary', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '-N', ...collation],
    options,
  );
  primaryPort = await servePostgres('primary');
  await query(urlOf(primaryPort), "ALTER DATABASE postgres SET DateStyle = 'German'");
  poolerPort = await freePort();
  const target = `host=127.0.0.1 port=${primaryPort} dbname=postgres user=postgres`;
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
  await serve('/usr/sbin/pgbouncer', ['pgbouncer.ini'], urlOf(poolerPort));
});

afterAll(async () => {
  for (const server of servers.reverse()) {
    if (server.kill('SIGQUIT')) await once(server, 'exit');
  }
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
  execFileSync(`${BIN}/pg_basebackup`, ['-d', urlOf(primaryPort), '-D', 'replica', '-R', '-N', '-c', 'fast'], options);
  const replica = urlOf(await servePostgres('replica'));
  await expect(Store.open(replica)).rejects.toThrow('standby');
  expect(await diagnoseStore(replica)).toMatchObject([{ severity: 'error', check: 'postgres-writability' }]);
  await until(async () => (await query(urlOf(primaryPort), 'SELECT FROM pg_stat_replication')).length);
  expect(await diagnoseStore(urlOf(primaryPort))).toMatchObject([
    { severity: 'warning', check: 'postgres-replication' },
  ]);
  await query(replica, 'SELECT pg_promote()');
  expect(await diagnoseStore(replica)).toEqual([]);
});
