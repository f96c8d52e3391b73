import { readdirSync } from 'node:fs';
import { withNats } from '../support/jetstream.js';
import { runCli, spawnCli } from '../support/processes.js';
import {
  createDatabase,
  freePort,
  query,
  removeDirectory,
  startNats,
  temporaryDirectory,
  until,
  type TestServer,
} from '../support/servers.js';
import { readBanner, runEvents } from '../support/up.js';
import { HOUR, wrongClock } from '../support/wrong-clock.js';

type Env = Record<string, string>;

async function doctor(env: Env) {
  const { code, stdout } = await runCli(['doctor', '--json'], { env });
  const { ok, checks } = JSON.parse(stdout);
  expect(ok).toBe(code === 0);
  return { code, stdout, statuses: Object.fromEntries(checks.map(({ name, status }) => [name, status])) };
}

const ALL_OK = { settings: 'ok', nats: 'ok', postgres: 'ok', clocks: 'ok' };

describe('on servers that Runfeed has never used', () => {
  let nats: TestServer;
  let env: Env;

  beforeAll(async () => {
    nats = await startNats();
    env = { NATS_URL: nats.url, DATABASE_URL: await createDatabase(), RUNFEED_API_KEY: 'key' };
  });
  afterAll(() => nats.dispose());

  test('all is fine, and nothing is created', async () => {
    expect(await doctor(env)).toMatchObject({ code: 0, statuses: ALL_OK });
    const account = await withNats(nats.url, async (client) => (await client.jetstreamManager()).getAccountInfo());
    expect(account.streams).toBe(0);
    expect(await query(env.DATABASE_URL!, "SELECT FROM pg_namespace WHERE nspname LIKE 'runfeed%'")).toEqual([]);
  });

  test('wrong passwords are errors with remedies, and are not printed', async () => {
    const wrong = (url: string) => Object.assign(new URL(url), { password: 'not-the-password' }).href;
    const given = { ...env, NATS_URL: wrong(env.NATS_URL!), DATABASE_URL: wrong(env.DATABASE_URL!) };
    const { code, stdout, stderr } = await runCli(['doctor'], { env: given });
    expect(code).toBe(1);
    expect(stdout).toMatch(/^error +nats .+\n +Remedy: .+\nerror +postgres .+\n +Remedy: /m);
    expect(stdout + stderr).not.toContain('not-the-password');
  });

  test('a bad setting is named', async () => {
    const { code, stdout } = await doctor({ ...env, RUNFEED_REPLAY_WINDOW: 'soon' });
    expect(code).toBe(1);
    expect(stdout).toContain('RUNFEED_REPLAY_WINDOW must be');
  });
});

test('under `up`, /readyz is not ok before the workers run, and the embedded servers are checked', async () => {
  const directory = temporaryDirectory();
  const env = { RUNFEED_DATA_DIR: directory, PORT: String(await freePort()) };
  expect((await doctor(env)).statuses).toMatchObject({ nats: 'skipped', postgres: 'skipped' });
  expect(readdirSync(directory)).toEqual([]);

  const up = spawnCli(['up'], env);
  try {
    const url = `http://127.0.0.1:${env.PORT}`;
    await until(async () => (await (await fetch(`${url}/readyz`)).json()).status === 'ok');
    const metrics = await (await fetch(`${url}/metrics`)).text();
    expect(metrics).toContain('runfeed_events_persisted_total');
    expect(metrics).toContain('runfeed_webhook_attempts_total');
    expect(await doctor(env)).toMatchObject({ code: 0, statuses: ALL_OK });

    const skewed = await doctor({ ...env, ...wrongClock(-2 * HOUR) });
    expect(skewed).toMatchObject({ code: 0, statuses: { clocks: 'warning' } });
    expect(skewed.stdout).toMatch(/seconds behind that of NATS.*seconds behind that of Postgres/);

    const { databaseUrl, apiKey } = await readBanner(up);

    await query(databaseUrl, 'ALTER TABLE runfeed.events RENAME TO elsewhere');
    await runEvents({ url, apiKey }, 'stuck', { type: 'run.started' });
    const readiness = async () => (await fetch(`${url}/readyz`)).json();
    await until(async () => (await readiness()).status === 'degraded');
    expect((await readiness()).reasons.join()).toContain('does not exist');
    await query(databaseUrl, 'ALTER TABLE runfeed.elsewhere RENAME TO events');
    await until(async () => (await readiness()).status === 'ok');
    expect(await readiness()).toEqual({ status: 'ok', nats: 'up', postgres: 'up' });
  } finally {
    await up.stop();
    await removeDirectory(directory);
  }
});
