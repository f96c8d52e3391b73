import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { embedded } from '../support/shared-modules.js';
import { scrape } from '../support/metrics.js';
import { ROOT, spawnCli, TestProcess } from '../support/processes.js';
import { createDatabase, freePort, removeDirectory, startNats, temporaryDirectory, until } from '../support/servers.js';
import { readBanner, serverPid } from '../support/up.js';

const directory = temporaryDirectory();
const processes: TestProcess[] = [];
afterEach(() => Promise.all(processes.splice(0).map((process) => process.stop())));
afterAll(() => removeDirectory(directory));

/** What the server itself says, from its monitoring port. */
async function syncOf(port: number) {
  const varz = () => fetch(`http://127.0.0.1:${port}/varz`).then((response) => response.json());
  const config = await until(async () => (await varz()).jetstream.config);
  return config.sync_always ? 'always' : config.sync_interval / 1e9;
}

async function composeNats(RUNFEED_SYNC_INTERVAL: string, port: number) {
  const file = join(directory, 'compose.conf');
  const config = readFileSync(join(ROOT, 'deploy/nats.conf'), 'utf8')
    .replace('0.0.0.0:4222', '127.0.0.1:-1')
    .replace(':8222', `:${port}`)
    .replace('/data', join(directory, 'compose'));
  writeFileSync(file, config);
  const PATH = `${dirname(await embedded.findNatsServer())}:${process.env.PATH}`;
  const env = { PATH, NATS_PASSWORD: 'password', RUNFEED_SYNC_INTERVAL };
  processes.push(new TestProcess('sh', [join(ROOT, 'deploy/start-nats.sh'), '--config', file], { env }));
  return processes.at(-1)!;
}

test('the embedded server syncs each second by default', async () => {
  const port = await freePort();
  const nats = await startNats({ config: `http: "127.0.0.1:${port}"` });
  expect(await syncOf(port).finally(() => nats.dispose())).toBe(1);
});

test('up passes the setting on, and shows all three apps at one /metrics', async () => {
  const env = {
    RUNFEED_DATA_DIR: directory,
    PORT: '0',
    DATABASE_URL: await createDatabase(),
    RUNFEED_SYNC_INTERVAL: '0',
  };
  const up = spawnCli(['up'], env);
  processes.push(up);
  const { url } = await readBanner(up);
  expect(await scrape(url)).toMatchObject({
    runfeed_nats_up: 1,
    runfeed_open_streams: 0,
    runfeed_events_persisted_total: 0,
    'runfeed_consumer_lag_messages{consumer="persister"}': 0,
    'runfeed_consumer_lag_messages{consumer="webhooks"}': 0,
    'runfeed_webhook_lanes{state="due"}': 0,
  });
  // The server is restarted from the same file, now with a monitoring port.
  const port = await freePort();
  appendFileSync(join(directory, 'nats/nats.conf'), `http: "127.0.0.1:${port}"\n`);
  process.kill(serverPid(directory, 'nats'), 'SIGKILL');
  expect(await syncOf(port)).toBe('always');
});

test.each([
  ['', 1],
  ['5', 5],
  ['0', 'always'],
])("Compose's server takes %j as %s", async (setting, expected) => {
  const port = await freePort();
  await composeNats(setting, port);
  expect(await syncOf(port)).toBe(expected);
});

test("Compose's server refuses a bad value by name", async () => {
  const { code, stderr } = await (await composeNats('soon', await freePort())).exited;
  expect([code, stderr]).toEqual([1, 'RUNFEED_SYNC_INTERVAL must be a whole number from 0 to 3600; it is "soon".\n']);
});
