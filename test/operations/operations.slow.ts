import { RunLog } from '#libs/log';
import { Receiver } from '../support/receiver.js';
import { scrape } from '../support/metrics.js';
import { query, startPostgres, until, type TestServer } from '../support/servers.js';
import { API_KEY, startStack, type AppName, type Stack } from '../support/stack.js';

const APPS: AppName[] = ['sse', 'persister', 'webhook-dispatcher'];
let postgres: TestServer;
let stack: Stack;
let receiver: Receiver;
let token: string;

const metricsOf = (app: AppName) => scrape(stack.apps[app]!.url);
const reaches = (app: AppName, name: string, value: number) =>
  until(async () => (await metricsOf(app))[name] === value, `${name} to be ${value}`);
const progress = (count: number) => Array.from({ length: count }, () => ({ type: 'progress' }));

beforeAll(async () => {
  [postgres, receiver] = await Promise.all([
    startPostgres(),
    Receiver.start(({ event }) => (event.type === 'custom:refused' ? 500 : 204)),
  ]);
  const env = { RUNFEED_LOG_LEVEL: 'debug', RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0' };
  stack = await startStack({ apps: APPS, databaseUrl: postgres.url, env, viaCli: true });
  await receiver.register(stack.api, { types: ['checkpoint', 'custom:refused'] });
  token = await stack.api.token({ run_id: 'watched' });
});

afterAll(async () => {
  await stack?.stop();
  await Promise.all([postgres?.dispose(), receiver?.close()]);
});

test('each app counts its own work', async () => {
  const stream = await stack.api.as(undefined).stream('watched', `token=${token}`);
  const events = [{ type: 'checkpoint' }, { type: 'custom:refused' }, ...progress(3)];
  for (let i = 0; i < 2; i++) await stack.api.publish('watched', events, { 'idempotency-key': 'once' });
  await stack.api.as('wrong-key').get('/v1/runs');
  expect(await metricsOf('sse')).toMatchObject({
    runfeed_open_streams: 1,
    runfeed_watched_runs: 1,
    runfeed_events_published_total: 5,
    'runfeed_rejections_total{code="unauthorized"}': 1,
  });
  stream.close();
  await reaches('sse', 'runfeed_open_streams', 0);
  await reaches('persister', 'runfeed_events_persisted_total', 5);
  await reaches('webhook-dispatcher', 'runfeed_webhook_attempts_total{outcome="dead"}', 1);
  expect(await metricsOf('webhook-dispatcher')).toMatchObject({
    'runfeed_webhook_attempts_total{outcome="delivered"}': 1,
    'runfeed_webhook_attempts_total{outcome="failed"}': 1,
  });
  await reaches('webhook-dispatcher', 'runfeed_webhook_lanes{state="sending"}', 0);
  await stack.api.post('/v1/runs', { run_id: 'silent', idle_timeout: 1 });
  await reaches('persister', 'runfeed_runs_reaped_total', 1);
  for (const app of APPS) {
    const all = await metricsOf(app);
    for (const name of ['runfeed_log_bytes', 'process_cpu_seconds_total', 'process_resident_memory_bytes'])
      expect(all[name]).toBeGreaterThan(0);
    expect(Object.keys(all).join()).not.toMatch(/"watched"|"silent"|http:/);
  }
});

test('without Postgres a scrape shows the lag growing', async () => {
  const lag = 'runfeed_consumer_lag_messages{consumer="persister"}';
  await reaches('persister', lag, 0);
  await postgres.stop();
  for (let i = 0; i < 3; i++) await stack.api.publish('watched', progress(1));
  for (const app of APPS) expect(await metricsOf(app)).toMatchObject({ runfeed_postgres_up: 0, runfeed_nats_up: 1 });
  expect((await metricsOf('persister'))[lag]).toBe(3);
  await postgres.start();
  await reaches('persister', lag, 0);
  for (const app of APPS) await reaches(app, 'runfeed_postgres_up', 1);
});

test('without NATS a scrape leaves out what it cannot know', async () => {
  await stack.nats.stop();
  for (const app of APPS) {
    const all = await metricsOf(app);
    expect(all).toMatchObject({ runfeed_postgres_up: 1, runfeed_nats_up: 0 });
    expect(all).not.toHaveProperty('runfeed_log_bytes');
  }
  await stack.nats.start();
  for (const app of APPS) await reaches(app, 'runfeed_nats_up', 1);
});

test.each(APPS)('%s logged both outages, only JSON, and no secret', async (app) => {
  const { process } = stack.apps[app]!;
  await process.waitForOutput(/NATS is back.*\n/);
  const lines = process.output.trimEnd().split('\n');
  const messages = lines.map((line) => JSON.parse(line).msg);
  expect(messages).toEqual(
    expect.arrayContaining(['Postgres is away', 'Postgres is back', 'NATS is away', 'NATS is back']),
  );
  const passwords = [postgres, stack.nats].map(({ url }) => new URL(url).password);
  for (const secret of [API_KEY, 'wrong-key', token, receiver.secret, ...passwords])
    expect(process.output).not.toContain(secret);
});

test('an older copy of Postgres catches up from the log', async () => {
  const admin = (sql: string) => query(postgres.url.replace(/runfeed$/, 'postgres'), sql);
  const copyUrl = postgres.url.replace(/runfeed$/, 'copy');
  const stored = async () =>
    (await query(copyUrl, `SELECT sequence::int FROM runfeed.events WHERE run_id = 'watched' ORDER BY 1`)).map(
      ({ sequence }) => sequence,
    );
  await admin('ALTER DATABASE runfeed ALLOW_CONNECTIONS false');
  await admin(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'runfeed'`);
  await admin('CREATE DATABASE copy TEMPLATE runfeed');
  await admin('ALTER DATABASE runfeed ALLOW_CONNECTIONS true');
  expect(await stored()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);

  // Event 9 is trimmed before the restore, and 10 and 11 are not.
  await stack.api.publish('watched', progress(1));
  await stack.api.publish('watched', [{ type: 'checkpoint' }, { type: 'run.completed' }]);
  await until(() => receiver.arrivals.length === 4);
  await stack.api.publish('intact', { type: 'checkpoint' });
  await receiver.waitFor(1, 'intact');
  await reaches('persister', 'runfeed_consumer_lag_messages{consumer="persister"}', 0);
  await Promise.all(APPS.map((app) => stack.apps[app]!.process.stop()));
  const log = await RunLog.connect({ url: stack.nats.url });
  await log.trimming.cut(0, (await log.head('watched'))!.position).finally(() => log.close());

  const [sse, , dispatcher] = await Promise.all(APPS.map((app) => stack.start(app, { DATABASE_URL: copyUrl })));
  await until(async () => (await stored()).at(-1) === 11);
  expect(await stored()).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 10, 11]);
  expect(await sse!.api.get('/v1/runs/watched/events?after=8')).toMatchObject({ status: 410 });
  expect(await sse!.api.get('/v1/runs/watched/events?after=9')).toMatchObject({ status: 200 });
  await dispatcher!.process.waitForOutput(/"run_id":"watched","after":8,"through":9.*webhooks were given up/);
  await until(() => receiver.arrivals.filter(({ event }) => event.sequence === 10).length === 2);
  await until(() => receiver.arrivals.filter(({ event }) => event.run_id === 'intact').length === 2);
  expect(new Set(receiver.arrivals.filter(({ event }) => event.run_id === 'intact').map(({ id }) => id)).size).toBe(1);
  expect(await query(copyUrl, `SELECT FROM runfeed.events WHERE run_id = 'intact'`)).toHaveLength(1);
});
