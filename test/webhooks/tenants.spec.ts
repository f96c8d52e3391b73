import { OtlpReceiver } from '../support/otlp-receiver.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
const receivers: { close(): Promise<void> }[] = [];
beforeAll(async () => {
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' };
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], env });
});
afterAll(async () => {
  await stack.stop();
  await Promise.all(receivers.map((receiver) => receiver.close()));
});

const fullKey = async (tenant: string) =>
  stack.api.as((await stack.api.post('/v1/keys', { tenant, role: 'full' })).body.key);

async function receiverOf(api, options = {}) {
  const receiver = await Receiver.start();
  receivers.push(receiver);
  return receiver.register(api, options);
}

async function publish(api, run_id: string, labels: object) {
  await api.post('/v1/runs', { run_id, labels });
  await api.publish(run_id, { type: 'run.completed', id: 'same' });
}

test("an endpoint gets its tenant's runs, and the root's gets all, each with its tenant and labels", async () => {
  const [a, b] = [await fullKey('a'), await fullKey('b&c')];
  const labels = { user: 'Zoë & 7' };
  const [ofDefault, ofA, ofAll] = [
    await receiverOf(stack.api),
    await receiverOf(a, { labels }),
    await receiverOf(stack.api, { all_tenants: true }),
  ];
  const ofRun = await receiverOf(b, { run_id: 'r' });
  for (const api of [stack.api, a, b]) await publish(api, 'r', labels);

  const origins = async (receiver: Receiver, count: number) =>
    (await receiver.waitFor(count)).map(({ tenant, run_id, labels }) => [tenant, run_id, labels]).sort();
  expect(await origins(ofAll, 3)).toEqual(['a', 'b&c', 'default'].map((tenant) => [tenant, 'r', labels]));
  expect(await origins(ofA, 1)).toEqual([['a', 'r', labels]]);
  expect(await origins(ofRun, 1)).toEqual([['b&c', 'r', labels]]);
  expect(await ofDefault.waitFor(1)).toEqual(await stack.api.history('r'));
  const header = ofDefault.arrivals[0]!.headers['runfeed-labels'] as string;
  expect(Object.fromEntries(new URLSearchParams(header))).toEqual(labels);
  expect(ofRun.arrivals[0]!.headers['runfeed-tenant']).toBe('b%26c');
  expect(await stack.query('SELECT FROM runfeed.webhook_lanes')).toHaveLength(6);

  const listed = async (api) => (await api.get('/v1/webhooks')).body.data.map(({ id }) => id);
  const inDefault = await fullKey('default');
  expect(await listed(stack.api)).toEqual([ofDefault.id, ofAll.id]);
  expect([await listed(inDefault), await listed(a)]).toEqual([[ofDefault.id], [ofA.id]]);
  const routes = ['GET ', 'PATCH ', 'DELETE ', 'GET /attempts', 'GET /dead-letters'].concat(
    ['pause', 'resume', 'rotate', 'replay', 'dismiss', 'test'].map((action) => `POST /${action}`),
  );
  for (const [method, path] of routes.map((route) => route.split(' '))) {
    for (const [api, { id }] of [
      [b, ofA],
      [a, ofAll],
      [inDefault, ofAll],
    ] as const)
      expect((await api.request(method!, `/v1/webhooks/${id}${path}`)).status).toBe(404);
  }

  const { url } = ofAll;
  expect((await a.post('/v1/webhooks', { url, all_tenants: true })).status).toBe(403);
  expect((await a.request('PATCH', `/v1/webhooks/${ofA.id}`, { all_tenants: true })).status).toBe(400);
  expect((await a.post('/v1/runs', { webhook: { url, all_tenants: true } })).status).toBe(400);
  expect((await stack.api.post('/v1/webhooks', { url, all_tenants: true, run_id: 'r' })).status).toBe(400);
  await stack.api.in('a').post(`/v1/webhooks/${ofAll.id}/replay`, { run_id: 'r' });
  await until(() => ofAll.arrivals[3]?.event.tenant === 'a', 'the replay');
});

test('a tenant sees only its own failures, without the addresses in them', async () => {
  const [failing, other] = [await fullKey('failing'), await fullKey('other')];
  const closed = await (await Receiver.start()).register(failing);
  await closed.close();
  await publish(failing, 'r', {});
  const letters = async (api) => (await api.get(`/v1/webhooks/${closed.id}/dead-letters`)).body.data;
  await until(async () => (await letters(failing)).length > 0, 'a dead letter');
  expect(await letters(failing)).toMatchObject([
    { tenant: 'failing', run_id: 'r', last_error: 'the connection was refused' },
  ]);
  expect((await letters(stack.api.in('failing')))[0].last_error).toContain('127.0.0.1');
  expect((await failing.get('/v1/stats')).body.webhooks.dead_letters).toBe(1);
  expect((await other.get('/v1/stats')).body.webhooks.dead_letters).toBe(0);
});

test('the same run in two tenants gives two traces', async () => {
  const receiver = await OtlpReceiver.start();
  receivers.push(receiver);
  await stack.api.post('/v1/webhooks', { url: receiver.url, format: 'otlp', all_tenants: true });
  for (const tenant of ['x', 'y']) await publish(stack.api.in(tenant), 'traced', {});
  await until(() => receiver.spans('traced').length === 2, 'both traces');
  const spans = receiver.spans('traced');
  expect(spans.map(({ attributes }) => attributes['runfeed.tenant']).sort()).toEqual(['x', 'y']);
  expect(spans[0].traceId).not.toBe(spans[1].traceId);
});
