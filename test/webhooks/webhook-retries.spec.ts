import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect, type AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import { AddressGuard, guardedConnector, Sender, systemNetwork } from '#libs/webhooks';
import { newRunId, range, sequencesOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const RUN = [{ type: 'run.started' }, { type: 'progress' }, { type: 'progress' }, { type: 'run.completed' }];

/** Every delivery here goes through this proxy, which connects only to loopback. */
const tunnels: string[] = [];
const proxy = createServer().on('connect', ({ url, headers }, client) => {
  if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`) return void client.end('HTTP/1.1 407 No\r\n\r\n');
  tunnels.push(url!);
  const server = connect(Number(url!.split(':').at(-1)), '127.0.0.1', () => {
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(client, server, client, () => {});
  }).on('error', () => client.destroy());
});
const proxyUrl = (password: string) => `http://me:${password}@127.0.0.1:${(proxy.address() as AddressInfo).port}`;

let stack: Stack;
const receivers: Receiver[] = [];
beforeAll(async () => {
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '600', RUNFEED_WEBHOOK_PROXY: proxyUrl('p%40ss') };
  stack = await startStack({ apps: ['sse', 'webhook-dispatcher'], env });
});
afterEach(async () => {
  for (const receiver of receivers.splice(0)) {
    await stack.api.request('DELETE', `/v1/webhooks/${receiver.id}`);
    await receiver.close();
  }
});
afterAll(async () => {
  await stack.stop();
  await once(proxy.close(), 'close');
});

async function endpoint(options = {}, respond?: Receiver['respond']) {
  receivers.push(await Receiver.start(respond));
  return receivers.at(-1)!.register(stack.api, options);
}
const get = async ({ id }: Receiver, path = '') => (await stack.api.get(`/v1/webhooks/${id}${path}`)).body;
const post = ({ id }: Receiver, path: string, body?: object) => stack.api.post(`/v1/webhooks/${id}/${path}`, body);
const patch = async ({ id }: Receiver, body: object) =>
  expect((await stack.api.request('PATCH', `/v1/webhooks/${id}`, body)).status).toBe(200);
const waiting = (receiver: Receiver, runs: number) => until(async () => (await get(receiver)).waiting_runs === runs);
const sent = ({ arrivals }: Receiver) => sequencesOf(arrivals.map(({ event }) => event));

test('a batch that is too large arrives in parts, in order', async () => {
  const taken: number[] = [];
  await endpoint({ batch: true }, ({ body, event }) => {
    if (body.length > 20_000) return 413;
    taken.push(...sequencesOf(event));
    return 204;
  });
  await stack.api.publish(
    newRunId(),
    range(1, 60).map(() => ({ type: 'progress', data: { text: 'x'.repeat(1000) } })),
  );
  await until(() => taken.length >= 60);
  expect(taken).toEqual(range(1, 60));
});

test('a batch that is refused with 413 and Retry-After is halved too', async () => {
  const receiver = await endpoint({ batch: true }, ({ event }, response) =>
    event.length > 2 ? void response.writeHead(413, { 'retry-after': '1' }).end() : 204,
  );
  await stack.api.publish(newRunId(), RUN);
  await until(() => receiver.arrivals.length === 3);
  expect(receiver.arrivals.map(({ event }) => sequencesOf(event).join())).toEqual(['1,2,3,4', '1,2', '3,4']);
});

test('a new URL cuts off a request that hangs on the old one', async () => {
  const receiver = await endpoint({}, ({ path }) => (path === '/hook' ? new Promise<never>(() => {}) : 204));
  await stack.api.publish(newRunId(), RUN[0]);
  await until(() => receiver.arrivals.length === 1);
  await patch(receiver, { url: `${receiver.url}/new` });
  await waiting(receiver, 0);
  // A request that ran into its timeout would be listed as a failure.
  expect((await get(receiver, '/attempts')).data).toMatchObject([{ status: 204 }]);
});

test('Retry-After replaces the schedule and uses up no attempt', async () => {
  const statuses = [429, 503, 204];
  const receiver = await endpoint(
    {},
    (_, response) => void response.writeHead(statuses.shift()!, { 'retry-after': '1' }).end(),
  );
  await stack.api.publish(newRunId(), RUN[0]);
  await until(() => statuses.length === 0);
  await waiting(receiver, 0);
  expect((await get(receiver)).dead_letters).toBe(0);
  expect((await get(receiver, '/attempts')).data.map(({ attempt }) => attempt)).toEqual([3, 2, 1]);
});

test.each([
  [404, {}],
  [410, {}],
  [429, { 'retry-after': '600' }],
])('a new URL ends the wait after a %i', async (status, headers) => {
  const receiver = await endpoint({}, ({ path }, response) =>
    path === '/hook' ? void response.writeHead(status, headers).end() : 204,
  );
  await stack.api.publish(newRunId(), RUN[0]);
  await until(() => receiver.arrivals.length === 1);
  await until(
    async () => (await stack.query('SELECT FROM runfeed.webhook_lanes WHERE lease IS NOT NULL')).length === 0,
  );
  await patch(receiver, { url: `${receiver.url}/new` });
  await waiting(receiver, 0);
  expect(receiver.arrivals.map(({ path }) => path)).toEqual(['/hook', '/hook/new']);
});

test.each([
  ['a replay of failures', { 'retry-after': '3600' }, 'replay', () => ({ since: new Date(0).toISOString() })],
  ['a replay of another run', { 'retry-after': '3600' }, 'replay', (run_id) => ({ run_id })],
  ['a test that succeeds', { 'retry-after': '3600' }, 'test', () => undefined],
  ['a test that succeeds', {}, 'test', () => undefined],
])('%s ends the wait after a 503 with %j', async (_, headers, route, body) => {
  const [other, run] = [newRunId(), newRunId()];
  await stack.api.publish(other, RUN[0]);
  const receiver = await endpoint({}, (_, response) => void response.writeHead(503, headers).end());
  await stack.api.publish(run, RUN[0]);
  await until(
    async () => (await stack.query('SELECT FROM runfeed.webhook_lanes WHERE attempts > 0 AND lease IS NULL')).length,
  );
  receiver.respond = () => 204;
  await post(receiver, route, body(other));
  await waiting(receiver, 0);
  expect(receiver.arrivals.filter(({ event }) => event.run_id === run)).toHaveLength(2);
  await until(async () => (await get(receiver)).failing_since === null);
});

test('a failure that comes from the old URL after the change causes no wait', async () => {
  const receiver: Receiver = await endpoint({}, async ({ path }) => {
    if (path !== '/hook') return 204;
    await patch(receiver, { url: `${receiver.url}/new` });
    return 410;
  });
  await stack.api.publish(newRunId(), RUN[0]);
  await until(() => receiver.arrivals.length === 2);
  expect((await get(receiver)).status).toBe('active');
});

test('a replay sends what earlier filters left out', async () => {
  const receiver = await endpoint({ types: ['run.started'] });
  const run_id = newRunId();
  await stack.api.publish(run_id, RUN);
  await receiver.waitFor(1);
  await waiting(receiver, 0);
  await patch(receiver, { types: ['*'] });
  for (const replay of [{ run_id, sequence: 3 }, { run_id }]) {
    await post(receiver, 'replay', replay);
    await waiting(receiver, 0);
  }
  expect(sent(receiver)).toEqual([1, 3, 1, 2, 3, 4]);
});

test.each([{ labels: { team: 'b' } }, { run_id: 'another' }, { types: ['tool.*'] }])(
  'a backlog is left out after a change to %j',
  async (change) => {
    const receiver = await endpoint();
    await post(receiver, 'pause');
    await stack.api.publish(newRunId(), RUN);
    await waiting(receiver, 1);
    await patch(receiver, change);
    await post(receiver, 'resume');
    await waiting(receiver, 0);
    expect(sent(receiver)).toEqual([]);
  },
);

test('a test event and a delivery both go through the proxy, which gets the checked address', async () => {
  const receiver = await endpoint();
  const { host, port } = new URL(receiver.url);
  await patch(receiver, { url: `http://localhost:${port}/hook` });
  tunnels.length = 0;
  expect((await post(receiver, 'test')).body.succeeded).toBe(true);
  await stack.api.publish(newRunId(), RUN[0]);
  await receiver.waitFor(2);
  expect(tunnels.filter((target) => target === host).length).toBeGreaterThanOrEqual(2);
  expect(receiver.arrivals[1].headers.host).toBe(`localhost:${port}`);
  expect(receiver.arrivals[1].headers).not.toHaveProperty('proxy-authorization');
});

test.each([
  ['a name with a private address', [], 'p%40ss', 'is not a public address'],
  ['a wrong password', ['127.0.0.0/8'], 'wrong', 'the proxy opened no tunnel: HTTP 407'],
])('%s gets no tunnel', async (_, allowed, password, error) => {
  const network = { ...systemNetwork(proxyUrl(password)), resolve: async () => [{ address: '127.0.0.1', family: 4 }] };
  const sender = new Sender(guardedConnector(new AddressGuard(allowed), network));
  const url = new URL((await endpoint()).url.replace('127.0.0.1', 'hook.test'));
  tunnels.length = 0;
  const outcome = await sender.send(url, {}, Buffer.from('{}'), new AbortController().signal);
  await sender.close();
  expect(outcome.error).toContain(error);
  expect(tunnels).toEqual([]);
});
