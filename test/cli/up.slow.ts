import { execSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { descendants, stillRunning } from '../support/process-table.js';
import { runCli, spawnCli, type TestProcess } from '../support/processes.js';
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
import { readBanner, runEvents, serverPid, type Banner } from '../support/up.js';

const folder = temporaryDirectory();
const data = join(folder, 'my data');
let env: Record<string, string>;
let up: TestProcess;
let first: Banner;
let published = 0;

async function start() {
  await up?.stop();
  up = spawnCli(['up'], env, { detached: true });
  return readBanner(up);
}

/** Every event published so far is there, and the next one follows them. */
async function expectRunToGoOn() {
  expect((await runEvents(first, 'kept', { type: 'progress' })).last_sequence).toBe(++published);
  expect((await runEvents(first, 'kept')).data).toHaveLength(published);
}

async function expectRefusal(args: string[], variables: Record<string, string>, line: RegExp) {
  const { code, stderr } = await runCli(args, { env: variables, cwd: folder });
  expect(stderr.trimEnd().split('\n')).toEqual([expect.stringMatching(line)]);
  expect(code).toBe(1);
  return stderr;
}

beforeAll(async () => {
  env = { RUNFEED_DATA_DIR: data, PORT: String(await freePort()) };
  first = await start();
});
afterAll(() => up.stop().then(() => removeDirectory(folder)));

describe('runfeed up', () => {
  test('prints working URLs, the key and what to try next', async () => {
    expect(first.url).toBe(`http://127.0.0.1:${env.PORT}`);
    expect(first.natsUrl).toMatch(/^nats:\/\/runfeed:\w{48}@127\.0\.0\.1:\d+$/);
    expect(up.stdout).toContain('npx runfeed demo');
    expect(up.stdout).toMatch(/Console +(\S+)\/#key=(\S+)\s+URL +\1\s+API key +\2\n/);
    expect(up.stderr).toBe('');
    await expectRunToGoOn();
    const durability = `SELECT current_setting('fsync') AS fsync, current_setting('synchronous_commit') AS commit`;
    expect(await query(first.databaseUrl, durability)).toEqual([{ fsync: 'on', commit: 'on' }]);
    await query(first.databaseUrl, `CREATE TABLE mine AS SELECT 'kept' AS word`);
  });

  test('keeps secrets in private files and off command lines', () => {
    const files = ['api-key', 'encryption-key', 'connection.json', 'nats/password', 'postgres/password'];
    expect(files.map((file) => statSync(join(data, file)).mode & 0o777)).toEqual(files.map(() => 0o600));
    const commands = descendants(up.pid).map(({ command }) => command);
    expect(commands.join('\n')).toMatch(/\/nats-server --config/);
    expect(commands.join('\n')).not.toMatch(/[0-9a-f]{48}/);
  });

  test('refuses a second start on the same data, and the first goes on', async () => {
    await expectRefusal(['up'], { ...env, PORT: '0' }, new RegExp(`already running on .*pid ${up.pid}`));
    await expectRunToGoOn();
  });

  test('a taken port gets one line, and the servers that had started are stopped', async () => {
    const other = { ...env, RUNFEED_DATA_DIR: join(folder, 'other'), DATABASE_URL: await createDatabase() };
    await expectRefusal(['up'], other, new RegExp(`${env.PORT}.* in use`));
    expect(() => process.kill(serverPid(other.RUNFEED_DATA_DIR, 'nats'), 0)).toThrow(/ESRCH/);
  });

  test('a bad setting is named before anything is created', async () => {
    await expectRefusal(['up'], { PORT: '0', RUNFEED_HEARTBEAT_INTERVAL: '0' }, /HEARTBEAT_INTERVAL .*1 to 300/);
    expect(existsSync(join(folder, '.runfeed'))).toBe(false);
  });

  test('Ctrl-C leaves no process, and data, key and ports survive the restart', async () => {
    const children = descendants(up.pid);
    process.kill(-up.pid, 'SIGINT');
    expect(await up.exited).toMatchObject({ code: 0, stderr: '' });
    expect(stillRunning(children)).toEqual([]);
    expect(await start()).toEqual(first);
    await expectRunToGoOn();
    expect(await query(first.databaseUrl, 'TABLE mine')).toEqual([{ word: 'kept' }]);
  });

  test('kill -9 takes the servers down too, and the next start recovers', async () => {
    const children = descendants(up.pid);
    up.signal('SIGKILL');
    await until(() => stillRunning(children).length === 0);
    expect(await start()).toEqual(first);
    await expectRunToGoOn();
  });

  test('recovers from kill -9 of every process at once', async () => {
    const pids = [up.pid, ...descendants(up.pid).map(({ pid }) => pid)].join(' ');
    execSync(`kill -STOP ${pids}; kill -KILL ${pids}; true`, { stdio: 'ignore' });
    expect(await start()).toEqual(first);
    await expectRunToGoOn();
    expect(await query(first.databaseUrl, 'TABLE mine')).toEqual([{ word: 'kept' }]);
  });

  test('restarts an embedded server that dies', async () => {
    process.kill(serverPid(data, 'nats'), 'SIGKILL');
    process.kill(serverPid(data, 'postgres'), 'SIGKILL');
    await up.waitForOutput(/nats-server is back/);
    await up.waitForOutput(/Postgres is back/);
    await until(async () => (await fetch(`${first.url}/readyz`)).ok);
    await expectRunToGoOn();
  });

  test('exits when one keeps dying', async () => {
    for (let restarts = 1; restarts <= 3; restarts++) {
      await until(() => up.stderr.match(/nats-server is back/g)?.length === restarts);
      process.kill(serverPid(data, 'nats'), 'SIGKILL');
    }
    expect(await up.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/nats-server died 4 times/) });
    expect(() => process.kill(serverPid(data, 'postgres'), 0)).toThrow(/ESRCH/);
  });
});

describe('with servers of its own', () => {
  let nats: TestServer;
  let external: Record<string, string>;
  beforeAll(async () => {
    await up.stop();
    nats = await startNats();
    external = { NATS_URL: nats.url, DATABASE_URL: await createDatabase(), RUNFEED_API_KEY: 'given-key', PORT: '0' };
  });
  afterAll(() => nats.dispose());

  test('`up` embeds nothing, writes nothing and prints no secret it was given', async () => {
    up = spawnCli(['up'], external, { cwd: folder });
    const { url } = await readBanner(up);
    expect((await runEvents({ url, apiKey: 'given-key' }, 'run', { type: 'progress' })).last_sequence).toBe(1);
    expect(descendants(up.pid)).toEqual([]);
    expect(existsSync(join(folder, '.runfeed'))).toBe(false);
    expect(up.output).not.toMatch(/given-key|[0-9a-f]{48}/);
    expect((await up.stop()).code).toBe(0);
  });

  test('`serve` names a missing setting', async () => {
    await expectRefusal(['serve', 'persister'], { ...external, NATS_URL: '' }, /NATS_URL must be set/);
  });

  test('an unreachable server gets one line, without its password', async () => {
    const stopped = await startNats();
    await stopped.dispose();
    const { port, password } = new URL(stopped.url);
    const DATABASE_URL = stopped.url.replace('nats:', 'postgres:');
    const lines = [
      await expectRefusal(['serve', 'sse'], { ...external, NATS_URL: stopped.url }, new RegExp(`NATS.*${port}`)),
      await expectRefusal(['up'], { ...external, DATABASE_URL }, new RegExp(`Postgres.*${port}`)),
    ];
    expect(lines.join()).not.toContain(password);
  });
});
