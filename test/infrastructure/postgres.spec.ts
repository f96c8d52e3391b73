/** These tests open the store with the roles and settings that other people's Postgres servers have. */
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { runner } from 'node-pg-migrate';
import { diagnoseStore, selectClock, Store } from '#libs/store';
import { delta, range, textOf } from '../support/api.js';
import { TcpProxy } from '../support/proxy.js';
import { createDatabase, freePort, query, until } from '../support/servers.js';
import { startStack } from '../support/stack.js';

const stores: Store[] = [];
afterEach(() => Promise.all(stores.splice(0).map((store) => store.close())));

async function open(url: string, namespace?: string) {
  const store = await Store.open(url, { namespace });
  stores.push(store);
  return store;
}

/** A new database, and a role with no privilege there. `setup` runs as administrator, with ROLE_ and DATABASE_ filled in. */
async function databaseWith(setup: string) {
  const admin = await createDatabase();
  const url = new URL(admin);
  url.username = url.password = `role_${randomUUID().replaceAll('-', '')}`;
  const administer = (sql: string) =>
    query(admin, sql.replaceAll('ROLE_', url.username).replaceAll('DATABASE_', url.pathname.slice(1)));
  await administer(`CREATE ROLE ROLE_ LOGIN PASSWORD 'ROLE_'; ${setup}`);
  return { url: url.href, admin, administer };
}
const OWN_SCHEMA = 'CREATE SCHEMA runfeed AUTHORIZATION ROLE_';

describe('roles', () => {
  test.each([
    OWN_SCHEMA,
    'CREATE SCHEMA runfeed; GRANT USAGE, CREATE ON SCHEMA runfeed TO ROLE_',
    'GRANT CREATE ON DATABASE DATABASE_ TO ROLE_',
  ])('this is enough: %s', async (setup) => {
    const { url } = await databaseWith(setup);
    expect(await diagnoseStore(url)).toEqual([]);
    expect(await query(url, "SELECT FROM pg_tables WHERE schemaname = 'runfeed'")).toEqual([]);
    expect(await (await open(url)).query('SELECT FROM runfeed.runs')).toEqual([]);
    expect(await diagnoseStore(url)).toEqual([]);
  });

  test.each([
    ['', 'lacks CREATE on the database'],
    ['CREATE SCHEMA runfeed', 'lacks USAGE on the schema'],
    ['CREATE SCHEMA runfeed; GRANT USAGE ON SCHEMA runfeed TO ROLE_', 'lacks CREATE on the schema'],
  ])('after "%s" the role is told that it %s, and the remedy works', async (setup, problem) => {
    const { url, administer } = await databaseWith(setup);
    await expect(open(url)).rejects.toThrow(problem);
    const findings = await diagnoseStore(url);
    expect(findings).toMatchObject([{ severity: 'error', problem: expect.stringContaining(problem) }]);
    await administer(findings[0].remedy.split('run: ')[1]);
    await open(url);
  });

  test('a role that owns nothing can use a schema that another has migrated', async () => {
    const { url, admin, administer } = await databaseWith('');
    await open(admin);
    await administer('GRANT USAGE ON SCHEMA runfeed TO ROLE_; GRANT SELECT ON ALL TABLES IN SCHEMA runfeed TO ROLE_');
    const [finding] = await diagnoseStore(url);
    expect(finding.problem).toContain('events');
    await administer(finding.remedy.split('run: ')[1]);
    expect(await diagnoseStore(url)).toEqual([]);
    expect(await (await open(url)).query('DELETE FROM runfeed.runs')).toEqual([]);
  });
});

describe('settings', () => {
  const UNUSUAL = Object.entries({
    DateStyle: 'SQL, DMY',
    IntervalStyle: 'sql_standard',
    TimeZone: 'Asia/Kathmandu',
    search_path: '',
    bytea_output: 'escape',
    extra_float_digits: -15,
    standard_conforming_strings: 'off',
    array_nulls: 'off',
    client_encoding: 'LATIN1',
    default_transaction_isolation: 'serializable',
    synchronous_commit: 'off',
    statement_timeout: 300,
    lock_timeout: 1,
    transaction_timeout: 300,
    idle_in_transaction_session_timeout: 1,
    idle_session_timeout: 300,
  })
    .map(([name, value]) => `ALTER ROLE ROLE_ SET ${name} = '${value}'`)
    .join(';');

  test('values, isolation, durability and time limits do not depend on them', async () => {
    const store = await open((await databaseWith(`${OWN_SCHEMA}; ${UNUSUAL}`)).url);
    const given = {
      time: new Date('2026-02-03T04:05:06.789Z'),
      bytes: Buffer.from([0, 92, 255]),
      float: 0.1 + 0.2,
      texts: ['é😀\\', null],
    };
    const statement = `SELECT $1::timestamptz AS time, $2::bytea AS bytes, $3::float8 AS float, $4::text[] AS texts,
      current_setting('transaction_isolation') AS isolation, current_setting('synchronous_commit') AS commit FROM pg_sleep(0.4)`;
    const values = Object.values(given);
    const results = await Promise.all([
      store.query(statement, values),
      store.transaction((sql) => sql.query(statement, values)),
    ]);
    for (const rows of results) expect(rows).toEqual([{ ...given, isolation: 'read committed', commit: 'local' }]);
    const before = Date.now();
    expect(await selectClock(store)).toBeGreaterThanOrEqual(before);
  });

  test('a connection that timed out while the process was busy is replaced, and the statement runs once', async () => {
    const { url, admin } = await databaseWith(`${OWN_SCHEMA}; ALTER ROLE ROLE_ SET idle_session_timeout = 300`);
    const store = await open(url);
    await store.query('CREATE TABLE runfeed.counted (n int)');
    const waitForTimeouts = `DO $$ BEGIN
      WHILE EXISTS (SELECT FROM pg_stat_activity WHERE usename = '${new URL(url).username}') LOOP
        PERFORM pg_sleep(0.02), pg_stat_clear_snapshot();
      END LOOP; END $$`;
    // This blocks the event loop, so the pool cannot notice that its connection has closed.
    const script = `const client = new (require('pg').Client)(process.argv[1]);
      client.connect().then(() => client.query(process.argv[2])).finally(() => client.end())`;
    execFileSync(process.execPath, ['-e', script, admin, waitForTimeouts]);
    await store.query('INSERT INTO runfeed.counted VALUES ($1)', [1]);
    expect(await query(admin, 'SELECT n FROM runfeed.counted')).toEqual([{ n: 1 }]);
  });

  const READY_FOR_QUERY = 'Z\0\0\0\x05I';
  describe.each([
    ['the greeting', READY_FOR_QUERY],
    ["the end of a new connection's check", 'COMMIT'],
  ])('a busy process reads %s together with the idle timeout', (_, lateReply) => {
    const INSERT = 'INSERT INTO runfeed.counted VALUES (1)';
    test.each([
      ['a statement', (store: Store) => store.query(INSERT)],
      ['a transaction', (store: Store) => store.transaction((sql) => sql.query(INSERT))],
    ])('%s runs once, on another connection', async (_, insert) => {
      const { url, admin } = await databaseWith(`${OWN_SCHEMA}; ALTER ROLE ROLE_ SET idle_session_timeout = 300`);
      await (await open(url)).query('CREATE TABLE runfeed.counted (n int)');
      const proxy = await TcpProxy.start(url);
      const store = Store.unmigrated(proxy.url);
      try {
        store.checkConnections((sql) => sql.query('SELECT'));
        proxy.delayUntilClosed(lateReply);
        await insert(store);
        expect(await query(admin, 'SELECT n FROM runfeed.counted')).toEqual([{ n: 1 }]);
      } finally {
        await store.close();
        await proxy.close();
      }
    });
  });

  test('with all of them and two connections for three apps, a run is stored and listed', async () => {
    const { url, admin } = await databaseWith(`${OWN_SCHEMA}; ${UNUSUAL}; ALTER ROLE ROLE_ CONNECTION LIMIT 2`);
    expect(await diagnoseStore(url)).toMatchObject([{ severity: 'warning', check: 'postgres-connections' }]);
    const stack = await startStack({ databaseUrl: url, apps: ['sse', 'persister', 'webhook-dispatcher'] });
    try {
      await stack.api.publish('a', [delta('é😀\\'), { type: 'run.completed' }]);
      await until(async () => (await query(admin, "SELECT FROM runfeed.runs WHERE status = 'completed'")).length);
      const { created_at } = await stack.api.run('a');
      for (const { body } of await Promise.all(range(1, 20).map(() => stack.api.get('/v1/runs'))))
        expect(body.data).toMatchObject([{ run_id: 'a', created_at }]);
      expect(textOf(await stack.api.history('a'))).toBe('é😀\\');
      expect(await query(admin, 'SELECT text FROM runfeed.messages')).toEqual([{ text: 'é😀\\' }]);
    } finally {
      await stack.stop();
    }
  });

  test('a read-only database is refused by name, and one that becomes so is unavailable until it is writable', async () => {
    const { url, administer } = await databaseWith(OWN_SCHEMA);
    await open(url);
    const store = Store.unmigrated(url);
    stores.push(store);
    await administer('ALTER ROLE ROLE_ SET default_transaction_read_only = on');
    await expect(open(url)).rejects.toThrow('default_transaction_read_only');
    await Promise.all(range(1, 5).map(() => store.query('SELECT FROM runfeed.runs')));
    await expect(store.query('DELETE FROM runfeed.runs')).rejects.toMatchObject({ code: 'unavailable' });
    await administer('ALTER ROLE ROLE_ RESET default_transaction_read_only');
    // The four other read-only connections are not tried.
    expect(await store.query('DELETE FROM runfeed.runs')).toEqual([]);
  });

  test('a database in another encoding is refused by name', async () => {
    const url = new URL(await createDatabase());
    await query(
      url.href,
      `CREATE DATABASE ${url.pathname.slice(1)}_l ENCODING 'LATIN1' LOCALE_PROVIDER libc LOCALE 'C' TEMPLATE template0`,
    );
    url.pathname += '_l';
    await expect(open(url.href)).rejects.toThrow('encoding is LATIN1');
  });
});

test('a server that cannot be reached is a finding, without the password', async () => {
  const findings = await diagnoseStore(`postgres://app:hunter2@127.0.0.1:${await freePort()}/app`);
  expect(findings).toMatchObject([{ severity: 'error', check: 'postgres-connection' }]);
  expect(JSON.stringify(findings)).not.toContain('hunter2');
});

test('any two namespaces have their own tables and locks, and values are not rewritten', async () => {
  const url = await createDatabase();
  const namespaces = [undefined, 'staging', 'Staging', '2', `${'n'.repeat(80)}a`, `${'n'.repeat(80)}b`];
  const all = await Promise.all(namespaces.map((namespace) => open(url, namespace)));
  expect(all.slice(0, 3).map(({ schema }) => schema)).toEqual(['runfeed', 'runfeed_staging', 'runfeed_Staging']);
  const insert = 'INSERT INTO runfeed.runs (run_id, created_at, updated_at) VALUES ($1, now(), now())';
  await Promise.all(all.map((store, index) => store.query(insert, [`runfeed.${index}`])));
  for (const [index, store] of all.entries())
    expect(await store.query('SELECT run_id FROM runfeed.runs')).toEqual([{ run_id: `runfeed.${index}` }]);
  const lease = "SELECT FROM runfeed.lease_webhook_lanes(1, '1 s')";
  await all[0].transaction(async (sql) => {
    await sql.query(lease);
    expect(await all[1].query(lease)).toEqual([]);
  });
});

test('format version 1 and this version can migrate one database at the same time', async () => {
  const { url } = await databaseWith(
    "GRANT CREATE ON DATABASE DATABASE_ TO ROLE_; ALTER ROLE ROLE_ SET TimeZone = 'Pacific/Kiritimati'",
  );
  const migrateAsVersion1 = (count: number) =>
    runner({
      databaseUrl: url,
      dir: 'libs/store/migrations',
      count,
      direction: 'up',
      schema: 'runfeed',
      createSchema: true,
      migrationsTable: 'migrations',
      singleTransaction: true,
      lockValue: 0x72756e66,
      advisoryLockMode: 'wait',
      log: () => undefined,
    });
  await migrateAsVersion1(1);
  await Promise.all([open(url), migrateAsVersion1(1), open(url)]);
  // It checks that the table names each file once and in order, and finds nothing left to do.
  expect(await migrateAsVersion1(Infinity)).toEqual([]);
});
