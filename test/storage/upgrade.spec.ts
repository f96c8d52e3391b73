import pg from 'pg';
import { Identity } from '#libs/log';
import { Connections, loadSettings } from '#libs/runtime';
import { changeStream } from '../support/jetstream.js';
import { createDatabase, query, startNats, until } from '../support/servers.js';

const cleanUps: (() => unknown)[] = [];

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

async function startPersister(DATABASE_URL: string, RUNFEED_UPGRADE_GRACE: string) {
  const nats = await startNats();
  cleanUps.push(nats.dispose);
  const variables = { NATS_URL: nats.url, DATABASE_URL, RUNFEED_UPGRADE_GRACE, RUNFEED_LOG_LEVEL: 'silent' };
  const connections = await Connections.open('persister', loadSettings(variables));
  cleanUps.push(() => connections.close());
  return { url: nats.url, identity: () => Identity.peek({ url: nats.url }) };
}

test('a new deployment packs at once, and a fence that is removed comes back without a grace period', async () => {
  const database = await createDatabase();
  const { url, identity } = await startPersister(database, '600');
  const { logId, databaseIds, stage } = await identity();
  expect(stage).toBe('packed');
  await until(async () => (await query(database, 'SELECT FROM runfeed.installation')).length === 0);
  await changeStream(url, { metadata: { runfeed_log: logId!, runfeed_database: databaseIds[0]! } });
  expect(await until(async () => (await identity()).stage)).toBe('fenced');
});

test('a log is not fenced until the older app has gone', async () => {
  const database = await createDatabase();
  const older = new pg.Client({ connectionString: database, application_name: 'runfeed' });
  await older.connect();
  cleanUps.push(() => older.end());
  const { identity } = await startPersister(database, '0');
  // The persister answers this in the same check in which it looks for older apps.
  for (let round = 0; round < 2; round++) {
    await query(database, 'UPDATE runfeed.pairing SET asked = asked + 1');
    await until(async () => (await query(database, 'SELECT FROM runfeed.pairing WHERE answered = asked')).length > 0);
  }
  expect((await identity()).stage).toBeUndefined();
  await older.end();
  expect(await until(async () => (await identity()).stage)).toBe('fenced');
});
