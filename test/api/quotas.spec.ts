import { connect } from '#libs/emitter';
import { delta, range, runPath, textOf, type Api } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const STARTED = { type: 'run.started' };
const COMPLETED = { type: 'run.completed' };

let stack: Stack;
beforeAll(async () => void (stack = await startStack()));
afterAll(() => stack.stop());

async function setLimits(tenant: string, limits: object) {
  expect((await stack.api.request('PUT', `/v1/tenants/${tenant}`, { limits })).status).toBeLessThan(300);
}

async function tenantWith(tenant: string, limits: object) {
  await setLimits(tenant, limits);
  return stack.api.as((await stack.api.post('/v1/keys', { tenant, role: 'full' })).body.key);
}

const publish = (api: Api, run: string, events: unknown, headers = {}) =>
  api.post(`${runPath(run)}/events`, events, headers);

function expectRefusal({ status, body, headers }: Awaited<ReturnType<Api['get']>>, quota: string) {
  expect([status, body]).toMatchObject([
    429,
    { code: 'quota_exceeded', quota, detail: expect.stringContaining(quota) },
  ]);
  expect(Number(headers.get('retry-after'))).toBeGreaterThanOrEqual(1);
}

test('running_runs refuses a new run by every route and key, until one ends', async () => {
  const api = await tenantWith('runs', { running_runs: 2 });
  const answers = await Promise.all(['a', 'b', 'c'].map((run) => publish(api, run, STARTED)));
  const [first, second] = ['a', 'b', 'c'].filter((_, index) => answers[index].status === 200);
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 200, 429]);
  expectRefusal(await publish(stack.api, 'd', STARTED, { 'runfeed-tenant': 'runs' }), 'running_runs');
  expectRefusal(await api.request('PUT', runPath('d'), {}), 'running_runs');
  expectRefusal(await api.post('/v1/runs', {}), 'running_runs');
  expectRefusal(await api.post(`${runPath('d')}/resume`), 'running_runs');
  const withWebhook = { run_id: 'd', options: { webhook: { url: stack.url } }, events: [STARTED] };
  const { body } = await api.post('/v1/events', [withWebhook, { run_id: first, ...delta('on') }]);
  expect(body.runs).toMatchObject({ d: { error: { quota: 'running_runs' } }, [first]: { last_sequence: 2 } });
  expect((await api.get(runPath('d'))).status).toBe(404);
  await stack.api.publish('d', STARTED);

  await api.publish(second, COMPLETED);
  await until(async () => (await publish(api, 'd', STARTED)).status === 200, 'room for a run');
});

test('bytes_per_day holds on a new instance, and lets runs be ended, cancelled and deleted', async () => {
  const api = await tenantWith('bytes', { bytes_per_day: 10_000 });
  for (const run of ['ends', 'cancelled', 'deleted']) await api.publish(run, STARTED);
  const large = () => publish(api, 'ends', delta('x'.repeat(10_000)), { 'idempotency-key': 'k' });
  expect([(await large()).status, (await large()).status]).toEqual([200, 200]);
  expectRefusal(await publish(api, 'ends', delta('more')), 'bytes_per_day');
  expectRefusal(await api.post(`${runPath('ends')}/messages`, { text: 'more' }), 'bytes_per_day');
  expectRefusal(await publish(api, 'new', [delta('more'), COMPLETED]), 'bytes_per_day');

  const other = await stack.start('sse');
  expectRefusal(await publish(other.api.as(api.secret), 'ends', delta('more')), 'bytes_per_day');
  await api.publish('ends', [delta('last'), COMPLETED]);
  expect((await api.post(`${runPath('cancelled')}/cancel`)).body.status).toBe('cancelled');
  expect((await api.request('DELETE', runPath('deleted'))).status).toBe(204);
});

test('requests_per_second counts keys and tokens together, and spares what ends a run or keeps it alive', async () => {
  const api = await tenantWith('rate', {});
  const token = api.as(await api.token({ run_id: 'ends' }));
  for (const run of ['ends', 'cancelled', 'deleted']) await api.publish(run, STARTED);
  await setLimits('rate', { requests_per_second: 1 });
  const whenOver = async (request: () => ReturnType<Api['get']>) => {
    await until(async () => (await token.get('/v1/whoami')).status === 429, 'the limit');
    return request();
  };
  const refused = (request: () => ReturnType<Api['get']>) =>
    until(() => whenOver(request).then((answer) => answer.status === 429 && answer), 'a refusal');
  expectRefusal(await refused(() => api.get('/v1/runs')), 'requests_per_second');
  expectRefusal(await refused(() => publish(api, 'ends', delta('a'))), 'requests_per_second');
  expectRefusal(
    await refused(() => api.post('/v1/events', [{ run_id: 'ends', ...delta('a') }])),
    'requests_per_second',
  );
  expect((await stack.api.get('/v1/runs')).status).toBe(200);

  expect((await whenOver(() => api.post('/v1/keepalive', { runs: [{ run_id: 'ends' }] }))).status).toBe(200);
  const ending = await whenOver(() => api.post('/v1/events', [{ run_id: 'ends', events: [delta('a'), COMPLETED] }]));
  expect(ending.body.runs.ends).toMatchObject({ ignored: 0 });
  expect((await whenOver(() => api.post(`${runPath('cancelled')}/cancel`))).status).toBe(200);
  expect((await whenOver(() => api.request('DELETE', runPath('deleted')))).status).toBe(204);
});

test('a run whose writes are refused is not failed as idle', async () => {
  const api = await tenantWith('idle', { bytes_per_day: 1_000 });
  for (const run of ['writes', 'silent']) await api.publish(run, STARTED, { 'runfeed-idle-timeout': '2' });
  await api.publish('silent', delta('x'.repeat(1_000)));
  await until(async () => {
    expect((await publish(api, 'writes', delta('a'))).body).toMatchObject({ code: 'quota_exceeded', retry_after: 1 });
    return (await api.run('silent')).status === 'failed';
  }, 'the silent run to fail');
  expect((await api.run('writes')).status).toBe('running');
});

test('an emitter waits for room and loses nothing, while its runs of other tenants go on', async () => {
  const api = await tenantWith('waits', { running_runs: 1 });
  await api.publish('first', STARTED);
  const retries: unknown[] = [];
  const feed = await connect({ url: stack.url, apiKey: API_KEY, onRetry: (error) => void retries.push(error) });
  try {
    const waiting = feed.run({ id: 'second', tenant: 'waits' }, async (run) =>
      range(1, 3).forEach((n) => run.text(`${n}`)),
    );
    await until(() => retries.length > 0, 'a retry');
    expect(retries[0]).toMatchObject({ code: 'quota_exceeded' });
    await feed.run({ id: 'second', tenant: 'free' }, async (run) => run.text('free'));
    await api.publish('first', COMPLETED);
    await waiting;
    expect(textOf(await api.history('second'))).toBe('123');
  } finally {
    await feed.close();
  }
});
