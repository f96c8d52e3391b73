import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Identity, RunLog } from '#libs/log';
import { diagnosePairing, loadSettings, Connections } from '#libs/runtime';
import { withNats } from '../support/jetstream.js';
import { ROOT, runCli } from '../support/processes.js';
import { TcpProxy } from '../support/proxy.js';
import { createDatabase, query, removeDirectory, startNats, startPostgres, until } from '../support/servers.js';

const FOREIGN_LOG = /log \(NATS\) belongs to another deployment.*RUNFEED_NAMESPACE/;
const FOREIGN_DATABASE = /database belongs to another deployment.*RUNFEED_NAMESPACE/;
const cleanUps: (() => Promise<unknown>)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

async function newNats() {
  const nats = await startNats({ password: 'the-same-everywhere' });
  cleanUps.push(nats.dispose);
  return nats;
}

async function newProxy(url: string) {
  const proxy = await TcpProxy.start(url);
  cleanUps.push(() => proxy.close());
  return proxy;
}

const variables = (NATS_URL: string, DATABASE_URL: string, env = {}) => ({
  NATS_URL,
  DATABASE_URL,
  RUNFEED_API_KEY: 'production',
  RUNFEED_LOG_LEVEL: 'silent',
  ...env,
});

async function open(natsUrl: string, databaseUrl: string, env = {}) {
  const services = await Connections.open('test', loadSettings(variables(natsUrl, databaseUrl, env)));
  let closing: Promise<void> | undefined;
  const stop = () => (closing ??= services.close());
  cleanUps.push(stop);
  return Object.assign(services, { stop });
}

const diagnose = (url: string, databaseUrl: string) =>
  diagnosePairing({ url }, databaseUrl, loadSettings(variables(url, databaseUrl)));
const logIdIn = async (databaseUrl: string) =>
  (await query(databaseUrl, 'SELECT log_id FROM runfeed.pairing'))[0].log_id;
const logIdOf = async (url: string) => (await Identity.peek({ url })).logId;
const firstStream = (url: string) =>
  withNats(url, async (nats) => (await (await nats.jetstreamManager()).streams.info('RUNFEED_EVENTS_0')).config);

async function replaceStore(nats: Awaited<ReturnType<typeof newNats>>, fill = () => {}) {
  await nats.stop();
  await removeDirectory(join(nats.directory, 'jetstream'));
  fill();
  await nats.start();
}

test("another deployment's log is refused untouched, and changes hands only on purpose", async () => {
  const [nats, first, second] = await Promise.all([newNats(), createDatabase(), createDatabase()]);
  const production = await open(nats.url, first);
  const before = await firstStream(nats.url);
  const env = variables(nats.url, second, { RUNFEED_LOG_MAX_BYTES: '1048576', RUNFEED_LOG_LEVEL: 'info' });
  const { code, stdout, stderr } = await runCli(['serve', 'persister'], { env });
  expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(FOREIGN_LOG)]);
  expect(await firstStream(nats.url)).toEqual(before);
  expect(await diagnose(nats.url, first)).toEqual([]);
  expect(await diagnose(nats.url, await createDatabase())).toMatchObject([{ severity: 'error', check: 'pairing' }]);

  const [, RUNFEED_REPLACES] = /RUNFEED_REPLACES=(\w+)/.exec(stdout + stderr)!;
  await (await open(nats.url, second, { RUNFEED_REPLACES })).stop();
  await until(() => !production.log.connected);
  await open(nats.url, second);
  await expect(open(nats.url, first)).rejects.toThrow(FOREIGN_LOG);
});

test('a database that another log feeds is refused, also while its apps are stopped if the settings differ', async () => {
  const [one, two, database] = await Promise.all([newNats(), newNats(), createDatabase()]);
  const production = await open(one.url, database);
  await expect(open(two.url, database)).rejects.toThrow(FOREIGN_DATABASE);
  await production.stop();
  const staging = { RUNFEED_API_KEY: 'staging' };
  await expect(open(two.url, database, staging)).rejects.toThrow(FOREIGN_DATABASE);
  expect([await logIdIn(database), await logIdOf(two.url)]).toEqual([await logIdOf(one.url), undefined]);

  await open(two.url, database, { ...staging, RUNFEED_REPLACES: await logIdIn(database) });
  expect(await logIdIn(database)).toBe(await logIdOf(two.url));
});

test('instances that start at once agree, on a log that an emitter made and that gets a size limit later', async () => {
  const [nats, database] = await Promise.all([newNats(), createDatabase()]);
  await (await RunLog.connect({ url: nats.url })).close();
  await Promise.all([1, 2, 3, 4].map(() => open(nats.url, database)));
  const logId = await logIdIn(database);
  await open(nats.url, database, { RUNFEED_LOG_MAX_BYTES: '67108864' });
  expect([await logIdOf(nats.url), await logIdIn(database)]).toEqual([expect.any(String), logId]);
  expect(await logIdOf(nats.url)).toBe(logId);
});

test('a log that is wiped under running apps is paired anew, and so is a database from before that', async () => {
  const [nats, database] = await Promise.all([newNats(), createDatabase()]);
  const running = await open(nats.url, database);
  const lost = await logIdIn(database);
  await replaceStore(nats);
  await open(nats.url, database, { RUNFEED_API_KEY: 'rotated' });
  await until(() => running.log.connected);
  const logId = await logIdOf(nats.url);
  expect(logId).not.toBe(lost);
  expect(await logIdIn(database)).toBe(logId);

  await query(database, 'UPDATE runfeed.pairing SET log_id = $1', [lost]);
  await until(async () => (await logIdIn(database)) === logId && running.log.connected);
});

test('a log of format 1 is adopted by its own database only', async () => {
  const fixture = (name: string) => join(ROOT, 'test/fixtures/format-1', name);
  const [nats, own, other] = await Promise.all([newNats(), createDatabase(), createDatabase()]);
  await replaceStore(nats, () => execFileSync('tar', ['-xzf', fixture('jetstream.tar.gz'), '-C', nats.directory]));
  await query(own, readFileSync(fixture('postgres.sql'), 'utf8'));
  expect(await diagnose(nats.url, own)).toEqual([]);
  await expect(open(nats.url, other)).rejects.toThrow(FOREIGN_LOG);
  await open(nats.url, own);
  expect(await Identity.peek({ url: nats.url })).toEqual({ logId: await logIdIn(own), databaseIds: ['cfbb420a'] });
});

test("a reconnect to another deployment's server stops the work until it is put right", async () => {
  const postgres = await startPostgres();
  cleanUps.push(postgres.dispose);
  const [one, two] = await Promise.all([newNats(), newNats()]);
  await (await open(two.url, await createDatabase())).stop();
  const proxy = await newProxy(one.url);
  const { log, store, health } = await open(proxy.url, postgres.url);
  const isBlocked = () => health.report().blocked.join().includes('belongs to another deployment');

  proxy.redirect(two.url);
  proxy.cut();
  await until(isBlocked);
  await expect(log.status()).rejects.toThrow('unavailable');
  proxy.redirect(one.url);
  proxy.cut();
  await until(() => log.connected && !isBlocked());

  await postgres.stop();
  await postgres.start();
  await query(postgres.url, "UPDATE runfeed.pairing SET database_id = 'another'");
  await until(isBlocked);
  await postgres.stop();
  await postgres.start();
  await expect(store.query('SELECT FROM runfeed.runs')).rejects.toThrow(FOREIGN_DATABASE);
  expect(log.connected).toBe(false);
});
