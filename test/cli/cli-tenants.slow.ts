import { createClient } from '#libs/client';
import { runCli } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack } from '../support/stack.js';

let stack;
const cli = (args, env = {}, stdin = '') =>
  runCli(args.split(' '), { env: { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY, ...env }, stdin });
const json = async (args) => JSON.parse((await cli(`${args} --json`)).stdout);
const clientOf = (tenant) => createClient({ url: stack.url, apiKey: API_KEY, tenant });

beforeAll(async () => void (stack = await startStack({ apps: ['sse', 'persister'] })));
afterAll(() => stack.stop());

test('tenants set changes only what is given, and delete erases', async () => {
  await cli('tenants set initech --name Initech --running-runs 5 --bytes-per-day 900 --retention 30d --redact secrets');
  expect((await cli('tenants list')).stdout).toMatch(/^initech +Initech +5 +900 +30d +secrets$/m);
  await cli('tenants set initech --bytes-per-day none --requests-per-second 7 --retention none');
  const { name, limits, retention, redact } = await json('tenants show initech');
  expect([name, limits, retention, redact]).toEqual([
    'Initech',
    { running_runs: 5, requests_per_second: 7 },
    null,
    ['secrets'],
  ]);
  expect(await cli('tenants set initech --retention soon')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--retention must be'),
  });
  expect((await cli('tenants delete initech')).code).toBe(0);
  await until(async () => (await cli('tenants show initech')).code === 1);
});

test('a created key works in its tenant alone, until it is revoked', async () => {
  await cli(
    'publish mine --tenant acme',
    {},
    '{"type":"text.delta","data":{"text":"For acme"}}\n{"type":"run.completed"}',
  );
  const key = (await cli('keys create --role read --name viewer --expires-in 1d', { RUNFEED_TENANT: 'acme' })).stdout;
  const env = { RUNFEED_API_KEY: key };
  expect((await cli('tail mine', env)).stdout).toContain('For acme');
  expect((await cli('runs --tenant globex', env)).code).toBe(1);
  await expect(clientOf(undefined).request('GET', '/v1/runs/mine')).rejects.toMatchObject({ status: 404 });
  const [, id] = /^(\S+) +acme +read +viewer /m.exec((await cli('keys list --tenant acme')).stdout)!;
  await cli(`keys revoke ${id} --tenant acme`);
  await until(async () => (await cli('tail mine', env)).code === 1);
});

test('the demo runs in the tenant', async () => {
  expect((await cli('demo --run shown --pace 0 --tenant acme')).stdout).toContain('--tenant acme');
  expect(await clientOf('acme').request('GET', '/v1/runs/shown')).toMatchObject({ status: 'completed' });
});

test("delete --label deletes one tenant's runs with that label", async () => {
  const ids = async (tenant) =>
    (await clientOf(tenant).request('GET', '/v1/runs?label=kind:test')).data.map((run) => run.run_id).sort();
  for (const tenant of ['acme', 'globex'])
    for (const user of ['7', '8'])
      await clientOf(tenant).request('POST', '/v1/runs', { run_id: `u${user}`, labels: { kind: 'test', user } });
  await until(async () => (await ids('globex')).length === 2);
  expect((await cli('delete u8 --label user:7 --tenant acme')).stderr).toContain('either a run or --label');
  expect((await cli('delete --label user:7 --keep-usage --tenant acme')).code).toBe(0);
  await until(async () => (await ids('acme')).length === 1);
  expect([await ids('acme'), await ids('globex')]).toEqual([['u8'], ['u7', 'u8']]);
});

test('--all-tenants makes an endpoint for every tenant', async () => {
  await cli('webhooks add http://127.0.0.1:9/hook --all-tenants');
  expect((await cli('webhooks list')).stdout).toContain('all-tenants');
});
