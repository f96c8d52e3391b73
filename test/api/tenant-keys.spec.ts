import { request } from 'node:http';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { Api, delta, newRunId, runPath } from '../support/api.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let root: Api;
/** A second instance, which reaches Postgres through the proxy. */
let other: Api;
let proxy: TcpProxy;

beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  root = stack.api;
  proxy = await TcpProxy.start(stack.databaseUrl);
  other = (await stack.start('sse', { DATABASE_URL: proxy.url })).api;
});
afterAll(async () => {
  await stack.stop();
  await proxy.close();
});

const newKey = async (body: object, creator = root) => (await creator.post('/v1/keys', { role: 'full', ...body })).body;
const statusOf = async (secret: string, api = other) => (await api.as(secret).get('/v1/whoami')).status;

test('a tenant keeps the fields that a PUT leaves out, and null resets one', async () => {
  const put = async (body: object) => (await stack.api.request('PUT', '/v1/tenants/a%2Fb', body)).body;
  const settings = { name: 'Acme', limits: { running_runs: 2 }, retention: 60, redact: ['secrets'] };
  expect(await put(settings)).toMatchObject({ id: 'a/b', erasing: false, ...settings });
  expect(await put({ name: 'Acme Ltd' })).toMatchObject({ ...settings, name: 'Acme Ltd' });
  const { name, limits, retention, redact } = await put({ limits: null, retention: null, redact: null });
  expect([name, limits, retention, redact]).toEqual(['Acme Ltd', {}, null, []]);
});

test.each([
  ['PUT', '/v1/tenants/x', { limits: { runs: 1 } }, /no field "runs"/],
  ['PUT', '/v1/tenants/x', { limits: { running_runs: -1 } }, /running_runs/],
  ['PUT', '/v1/tenants/x', { retention: 'long' }, /retention/],
  ['PUT', '/v1/tenants/x', { redact: 'secrets' }, /redact/],
  ['PUT', '/v1/tenants/x', { name: 'a\0' }, /"name"/],
  ['PUT', '/v1/tenants/%C3%BC', {}, /ASCII/],
  ['POST', '/v1/keys', { role: 'root' }, /role must be one of/],
  ['POST', '/v1/keys', { role: 'read', tenant: 'x ' }, /no space/],
  ['GET', '/v1/keys?cursor=%00', undefined, /"cursor"/],
])('%s %s refuses %j', async (method, path, body, detail) => {
  expect((await root.request(method, path, body)).body).toMatchObject({
    status: 400,
    detail: expect.stringMatching(detail),
  });
});

test('a new key and its token work at once on another instance, and its use is listed', async () => {
  const { id, key } = await newKey({ tenant: 'fresh' });
  const token = await root.as(key).token({ run_id: 'a' });
  const whoami = async (secret: string) => (await other.as(secret).get('/v1/whoami')).body;
  expect(await whoami(token)).toMatchObject({ tenant: 'fresh', root: false, role: null });
  expect(await whoami(key)).toMatchObject({ tenant: 'fresh', root: false, role: 'full' });
  expect(await statusOf(key.replace(/.$/, key.endsWith('0') ? '1' : '0'))).toBe(401);
  expect((await other.as(undefined).get(`/v1/whoami?token=${key}`)).status).toBe(401);
  const { data } = (await root.get('/v1/keys?tenant=fresh')).body;
  expect(data).toMatchObject([{ id, last_used_at: expect.any(String) }]);
  expect(JSON.stringify([data, await stack.query('SELECT * FROM runfeed.api_keys')])).not.toContain(key.slice(-64));
});

test('a full key manages its own tenant alone, and gains nothing', async () => {
  const [mine, theirs] = [await newKey({ tenant: 'mine', expires_in: 600 }), await newKey({ tenant: 'theirs' })];
  const api = root.as(mine.key);
  const token = root.as(await api.token({ run_id: 'a' }));
  const answers = await Promise.all([
    api.post('/v1/keys', { tenant: 'theirs', role: 'read' }),
    api.get('/v1/keys?tenant=theirs'),
    api.get('/v1/tenants/theirs'),
    api.request('PUT', '/v1/tenants/mine', {}),
    api.in('theirs').get('/v1/runs'),
    token.in('default').get('/v1/whoami'),
    api.request('DELETE', `/v1/keys/${theirs.id}`),
    root.request('DELETE', `/v1/keys/${theirs.id}?tenant=mine`),
  ]);
  expect(answers.map(({ status }) => status)).toEqual([403, 403, 403, 403, 403, 403, 404, 404]);
  const child = await newKey({}, api);
  expect(child).toMatchObject({ tenant: 'mine', expires_at: mine.expires_at });
  const { expires_at } = (await token.get('/v1/whoami')).body;
  expect(Date.parse(expires_at)).toBeLessThanOrEqual(Date.parse(mine.expires_at));
  const first = (await api.get('/v1/keys?limit=1')).body;
  const second = (await api.get(`/v1/keys?limit=1&cursor=${first.next_cursor}`)).body;
  expect([...first.data, ...second.data].map(({ id }) => id).sort()).toEqual([mine.id, child.id].sort());
  expect(second.next_cursor).toBeNull();
  // A key that expires is still a key, which may set labels.
  expect((await api.post('/v1/runs', { labels: { user: '7' } })).status).toBe(201);
});

test('revoking a key ends its tokens and open requests on another instance', async () => {
  const { id, key } = await newKey({ tenant: 'revoked' });
  const api = other.as(key);
  const token = await api.token({ run_id: 'a' });
  const upload = request(`${other.url}/v1/runs/a/events`, {
    method: 'POST',
    agent: false,
    headers: { authorization: `Bearer ${key}`, 'content-type': 'application/x-ndjson' },
  });
  const uploaded = once(upload, 'response');
  upload.write(`${JSON.stringify(delta('Hi'))}\n`);
  const poll = api.post('/v1/runs/a/keepalive', { wait: 30 });
  const readers = [await api.stream('a'), await other.as(token).stream('a'), await api.open('/v1/channel')];
  await Promise.all(readers.map((reader) => reader.waitFor(1)));

  expect((await root.request('DELETE', `/v1/keys/${id}`)).status).toBe(204);
  expect(await statusOf(key, root)).toBe(401);
  await Promise.all(readers.map(({ done }) => done));
  expect((await poll).body).toMatchObject({ code: 'unauthorized' });
  expect(JSON.parse(await text((await uploaded)[0]))).toMatchObject({ code: 'unauthorized', accepted: 1 });
  upload.destroy();
  expect([await statusOf(key), await statusOf(token)]).toEqual([401, 401]);
});

test('at the most keys, expired ones make room and no others', async () => {
  const own = root.as((await root.post('/v1/keys', { tenant: 'crowded', role: 'full' })).body.key);
  await stack.query(
    `INSERT INTO runfeed.api_keys (id, tenant, role, hash, token_salt, token_public_key, expires_at)
     SELECT 'crowd_' || n, tenant, role, md5(n::text), token_salt, token_public_key, CASE n WHEN 1 THEN now() END
     FROM runfeed.api_keys, generate_series(1, 999) n WHERE tenant = 'crowded'`,
  );
  const create = async () => (await own.post('/v1/keys', { role: 'read' })).status;
  expect([await create(), await create()]).toEqual([201, 400]);
  expect((await root.request('DELETE', '/v1/keys/crowd_1')).status).toBe(404);
});

test('a key that expires ends its stream', async () => {
  const { key } = await newKey({ role: 'read', expires_in: 1 });
  const reader = await root.as(key).stream(newRunId());
  await reader.done;
  expect((await root.as(key).get('/v1/whoami')).body).toMatchObject({
    code: 'unauthorized',
    detail: 'The API key has expired.',
  });
});

test("deleting a tenant ends its keys and a root key's tokens for it, and its id is free once the row is gone", async () => {
  const { key } = await newKey({ tenant: 'gone' });
  const token = await root.in('gone').token({ run_id: 'a' });
  const reader = await other.as(token).stream('a');
  expect([await statusOf(key), await statusOf(token)]).toEqual([200, 200]);
  expect((await root.request('DELETE', '/v1/tenants/gone')).body).toMatchObject({ erasing: true });
  await reader.done;
  expect([await statusOf(key), await statusOf(token)]).toEqual([401, 401]);
  expect(await newKey({ tenant: 'gone' })).toMatchObject({ code: 'tenant_erasing' });
  await stack.query("DELETE FROM runfeed.tenants WHERE id = 'gone'");
  const next = await newKey({ tenant: 'gone' });
  expect([await statusOf(next.key), await statusOf(key)]).toEqual([200, 401]);
});

test('answers, messages and cancels name who sent them, and a publisher cannot', async () => {
  const api = root.as((await newKey({ tenant: 'acted', name: 'backend' })).key);
  const path = runPath('a');
  const person = root.as(await api.token({ run_id: 'a', scopes: ['answer'], subject: 'user_7' }));
  const claimed = { type: 'message.received', data: { text: 'Hi', actor: 'boss' } };
  await api.publish('a', [{ type: 'input.requested', data: { request_id: 'q' } }, claimed]);
  await root.in('acted').post('/v1/events', [{ run_id: 'a', events: [claimed] }]);
  await person.post(`${path}/inputs/q`, { value: true });
  expect((await person.post(`${path}/messages`, claimed.data)).status).toBe(400);
  await person.post(`${path}/messages`, { text: 'Hi' });
  await api.post(`${path}/cancel`);
  expect((await api.history('a')).slice(-5).map(({ type, data }) => [type, data.actor])).toEqual([
    ['message.received', 'backend'],
    ['message.received', undefined],
    ['input.provided', 'user_7'],
    ['message.received', 'user_7'],
    ['run.cancelled', 'backend'],
  ]);
});

test('without Postgres a known key and its tokens work, and an unknown one gets 503', async () => {
  const known = await newKey({ tenant: 'outage' });
  const token = await root.as(known.key).token({ run_id: 'a' });
  expect(await statusOf(known.key)).toBe(200);
  proxy.hold();
  try {
    const unknown = await newKey({ tenant: 'outage' });
    expect(await statusOf(unknown.key)).toBe(503);
    expect([await statusOf(known.key), await statusOf(token), await statusOf('wrong')]).toEqual([200, 200, 401]);
    proxy.restore();
    await until(async () => (await statusOf(unknown.key)) === 200, 'the key to be looked up');
  } finally {
    proxy.restore();
  }
});

test('the demo runs in the tenant that a root key names', async () => {
  const path = runPath((await root.in('shown').post('/v1/demo', { approval: true })).body.run_id);
  await until(async () => (await root.in('shown').get(path)).status === 200, 'the demo to begin');
  expect((await root.get(path)).status).toBe(404);
});
