import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { load } from 'js-yaml';
import { findNatsServer, startEmbeddedPostgres } from '#libs/embedded';
import { TestProcess } from '../support/processes.js';
import { freePort, query, removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { runEvents } from '../support/up.js';
import { buildStages, type Image } from './image.js';
import { copySources, INSTALL_TIMEOUT_MS, run } from './support.js';

const APPS = ['sse', 'persister', 'webhook-dispatcher'];
const folder = temporaryDirectory();
const cwd = join(folder, 'runfeed');
const cleanups: (() => unknown)[] = [() => removeDirectory(folder)];
let services;
let stages: Image[];

beforeAll(async () => {
  chmodSync(folder, 0o755);
  copySources(cwd);
  await run('node scripts/compose-env.js', { cwd });
  const env = { RUNFEED_WEBHOOK_ALLOW_CIDRS: '127.0.0.1/32' };
  ({ services } = load(await run('docker-compose config', { cwd, env })));
  stages = await buildStages(cwd, folder);
}, INSTALL_TIMEOUT_MS);

afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

function launch([command, ...args]: string[], options) {
  const child = new TestProcess(command!, args, options);
  cleanups.push(() => child.stop());
  return child;
}

async function isHealthy([, command, ...args]: string[], env = {}) {
  return (await new TestProcess(command!, args, { env }).exited).code === 0;
}

test('no secret has a default, and generating them again changes none', async () => {
  const generated = readFileSync(join(cwd, '.env'), 'utf8');
  for (const name of ['RUNFEED_API_KEY', 'RUNFEED_ENCRYPTION_KEY', 'NATS_PASSWORD', 'POSTGRES_PASSWORD']) {
    await expect(run('docker-compose config', { cwd, env: { [name]: '' } })).rejects.toThrow('compose-env.js');
  }
  await run('node scripts/compose-env.js', { cwd });
  expect(readFileSync(join(cwd, '.env'), 'utf8')).toBe(generated);
});

test('images are pinned, data is on volumes, and only the HTTP app is published', () => {
  expect(Object.keys(services).sort()).toEqual([...APPS, 'nats', 'postgres'].sort());
  for (const image of [services.nats.image, services.postgres.image, ...stages.map(({ base }) => base)]) {
    expect(image).toMatch(/:\d+\.\d+/);
  }
  expect(services.nats.volumes).toContain('nats:/data:rw');
  expect(services.postgres.volumes).toContain('postgres:/var/lib/postgresql:rw');
  expect(Object.keys(services).filter((name) => !services[name].healthcheck.test)).toEqual([]);
  expect(Object.keys(services).filter((name) => services[name].ports)).toEqual(['sse']);
  expect(stages.at(-1)).toMatchObject({ user: 'node', env: { HOST: '0.0.0.0' } });
});

test("each service's command, environment and health check work as a process", async () => {
  const [natsPort, monitorPort, receiverPort] = [await freePort(), await freePort(), await freePort()];
  const config = join(folder, 'nats.conf');
  const postgresDirectory = join(folder, 'postgres');
  mkdirSync(postgresDirectory);
  writeFileSync(join(postgresDirectory, 'password'), services.postgres.environment.POSTGRES_PASSWORD);
  const settings = Object.fromEntries(services.postgres.command.slice(1).map((flag) => flag.slice(2).split('=')));
  const postgres = await startEmbeddedPostgres(postgresDirectory, { settings });
  cleanups.push(() => postgres.stop());

  // Only the container network's names, ports and paths are replaced.
  const local = (text: string) =>
    text
      .replace(/(nats|0\.0\.0\.0):4222/, `127.0.0.1:${natsPort}`)
      .replace(':8222', `:${monitorPort}`)
      .replace('postgres:5432', new URL(postgres.url).host)
      .replace('/etc/nats/runfeed.conf', config)
      .replace('/etc/nats/start-nats.sh', services.nats.volumes[1].split(':')[0])
      .replace('"/data"', JSON.stringify(join(folder, 'nats')));
  writeFileSync(config, local(readFileSync(services.nats.volumes[0].split(':')[0], 'utf8')));
  const PATH = `${dirname(await findNatsServer())}:${process.env.PATH}`;
  launch(services.nats.command.map(local), { env: { ...services.nats.environment, PATH } });
  await until(() => isHealthy(services.nats.healthcheck.test.map(local)));

  const image = stages.at(-1)!;
  const nonRoot = process.getuid!() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  const apps = [];
  for (const name of APPS) {
    const { command, environment, healthcheck } = services[name];
    const env = Object.fromEntries(Object.entries<string>(environment).map(([key, value]) => [key, local(value)]));
    env[env.PORT ? 'PORT' : 'RUNFEED_OPS_PORT'] = String(await freePort());
    expect(await isHealthy(healthcheck.test, env)).toBe(false);
    const options = { ...nonRoot, cwd: image.folder, env: { ...image.env, ...env, HOST: '127.0.0.1' } };
    const app = launch([...image.entrypoint!, ...command], options);
    await until(async () => !app.running || isHealthy(healthcheck.test, env), `${name} to be healthy`);
    expect(app.stderr).toBe('');
    apps.push({ app, env });
  }

  const delivered: string[] = [];
  const receiver = createServer(async (request, response) => {
    delivered.push(JSON.parse(String(Buffer.concat(await request.toArray()))).type);
    response.end();
  }).listen(receiverPort, '127.0.0.1');
  cleanups.push(() => receiver.close());
  const api = { url: `http://127.0.0.1:${apps[0]!.env.PORT}`, apiKey: apps[0]!.env.RUNFEED_API_KEY! };
  const created = await fetch(`${api.url}/v1/webhooks`, {
    method: 'POST',
    headers: { authorization: `Bearer ${api.apiKey}`, 'content-type': 'application/json' },
    body: JSON.stringify({ url: `http://127.0.0.1:${receiverPort}` }),
  });
  expect(created.ok).toBe(true);
  await runEvents(api, 'composed', [{ type: 'run.started' }, { type: 'run.completed' }]);
  await until(() => delivered.length === 2);
  expect(delivered).toEqual(['run.started', 'run.completed']);
  await until(async () => (await query(postgres.url, 'SELECT type FROM runfeed.events')).length === 2);
  for (const { app } of apps) expect((await app.stop()).code).toBe(0);
});
