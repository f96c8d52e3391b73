/* eslint-disable @typescript-eslint/no-explicit-any -- the document is read loosely */
import { jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { loadSettings, type RunningApp } from '#libs/runtime';
import { TOKEN_SCOPES } from '../../apps/sse/src/credentials/credential.js';
import { startSse } from '../../apps/sse/src/index.js';
import { Api, delta, newRunId } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { freePort, until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const STATIC_FILE = /^GET \/($|console\/|client(-chat)?\.js$)/;

let stack: Stack;
let app: RunningApp;
let api: Api;
let receiver: Receiver;
let registered: string[];
let document: any;
let operations: Map<string, any>;

beforeAll(async () => {
  stack = await startStack({
    apps: ['persister', 'webhook-dispatcher'],
    env: { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05' },
  });
  receiver = await Receiver.start(() => 500);
  // The app runs in this process, so that its router can be read.
  const create = jest.spyOn(NestFactory, 'create');
  app = await startSse(loadSettings({ ...stack.env, PORT: String(await freePort()), RUNFEED_LOG_LEVEL: 'silent' }));
  const { router } = ((await create.mock.results[0].value) as any).getHttpAdapter().getInstance();
  registered = router.stack.flatMap(({ route }) =>
    Object.keys(route?.methods ?? {}).map(
      (method) => `${method.toUpperCase()} ${route.path.replace(/:(\w+)/g, '{$1}')}`,
    ),
  );
  api = new Api(app.url!, API_KEY);
  document = (await api.as(undefined).get('/openapi.json')).body;
  operations = new Map(
    Object.entries<object>(document.paths).flatMap(([path, item]) =>
      Object.entries(item).map(([method, operation]) => [`${method.toUpperCase()} ${path}`, operation] as const),
    ),
  );
});

afterAll(async () => {
  await app?.close();
  await Promise.all([stack?.stop(), receiver?.close()]);
});

const ajv = addFormats(new Ajv2020({ strict: false }));

/** Inlines references, and forbids members that are not listed, so that an undocumented one fails. */
function closed(node: any): any {
  if (typeof node !== 'object' || node === null) return node;
  if (Array.isArray(node)) return node.map(closed);
  if (node.$ref)
    return closed(
      node.$ref
        .split('/')
        .slice(1)
        .reduce((parent, key) => parent[key], document),
    );
  const copy = Object.fromEntries(Object.entries(node).map(([key, value]) => [key, closed(value)]));
  // A problem has further members that depend on its code.
  return node.properties && !node.properties.detail ? { ...copy, additionalProperties: false } : copy;
}

function expectToMatch(what: string, schema: object, value: unknown) {
  const validate = ajv.compile(closed(schema));
  expect({ what, errors: validate(value) ? [] : validate.errors }).toEqual({ what, errors: [] });
}

function target(route: string, values: Record<string, string>) {
  const [method, path] = route.split(' ');
  return [method, path.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 'unknown')] as const;
}

test('the document is valid OpenAPI 3.1', async () => {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  expect(validator.version).toBe('3.1');
  expect(new Set([...operations.values()].map(({ operationId }) => operationId)).size).toBe(operations.size);
  for (const [route, { parameters }] of operations) {
    const declared = parameters.filter((parameter) => parameter.in === 'path').map(({ name }) => `{${name}}`);
    expect([route, declared]).toEqual([route, route.match(/\{\w+\}/g) ?? []]);
  }
});

test('its operations are the routes that the app registers', () => {
  expect([...operations.keys()].sort()).toEqual(registered.filter((route) => !STATIC_FILE.test(route)).sort());
});

test('each operation needs the scope that it names, and no other', async () => {
  const runId = newRunId();
  await api.publish(runId, { type: 'run.completed' });
  const tokenWith = (scopes: readonly string[]) => api.token({ run_id: runId, scopes });
  const lister = await api.token({ labels: { any: 'label' } });
  for (const [route, { security }] of operations) {
    const [method, path] = target(route, { runId, chatId: runId });
    const statusWith = async (secret?: string) => {
      const body = method === 'GET' ? undefined : JSON.stringify({ run_id: runId });
      const response = await api
        .as(secret)
        .fetch(route === 'GET /v1/stream' ? `${path}?run=${runId}` : path, { method, body });
      await response.body?.cancel();
      return `${route} ${response.status}`;
    };
    expect(await statusWith()).toBe(`${route} ${security.length > 0 ? 401 : 200}`);
    const [scope] = security[0]?.bearer ?? [];
    const others = await tokenWith(TOKEN_SCOPES.filter((other) => other !== scope));
    expect(await statusWith(others)).toBe(`${route} ${scope ? 403 : 200}`);
    if (!TOKEN_SCOPES.includes(scope)) continue;
    expect(await statusWith(route === 'GET /v1/runs' ? lister : await tokenWith([scope]))).not.toMatch(/ 40[13]$/);
  }
});

test('every route refuses a filter that it does not declare, and a repeat that it cannot honour', async () => {
  const declared = ({ parameters = [] as any[] }) => parameters.filter((parameter) => parameter.in === 'query');
  const known = [...operations.values()].flatMap(declared).map(({ name }) => name);
  const wrong: string[] = [];
  for (const [route, operation] of operations) {
    if (!route.includes(' /v1/')) continue;
    const [method, path] = target(route, {});
    const refuses = async (query: string, detail: string) => {
      const { status, body } = await api.request(method, `${path}?_=1&${query}`);
      if (status !== 400 || !body.detail.includes(detail)) wrong.push(`${route}?${query}`);
    };
    const own = declared(operation);
    for (const name of new Set([...known, 'labels', 'Label', 'label[]', 'state']))
      if (!own.some((parameter) => parameter.name === name)) await refuses(`${name}=a`, `no parameter "${name}"`);
    for (const { name, schema } of own) {
      if (name === 'label') await refuses('label=env:a&label=env:b', '"env" twice');
      else if (name === 'coalesce' || name === 'after') continue;
      else if (schema.type !== 'array') await refuses(`${name}=1&${name}=2`, 'more than once');
    }
  }
  expect(wrong).toEqual([]);
  for (const path of ['/v1/runs', '/v1/stats', '/v1/chats']) {
    expect((await api.get(`${path}?_=123&utm_source=mail&_rsc=1`)).status).toBe(200);
    expect((await api.get(`${path}?customer=acme`)).status).toBe(400);
  }
});

test('real requests and responses match their schemas', async () => {
  const values: Record<string, string> = { runId: newRunId(), requestId: 'q1' };
  const called = new Set<string>();
  const call = async (route: string, status: number, body?: unknown) => {
    const { requestBody, responses } = operations.get(route);
    if (body !== undefined) expectToMatch(`${route} request`, requestBody.content['application/json'].schema, body);
    const response = await api.request(...target(route, values), body);
    expect(`${route} ${response.status}`).toBe(`${route} ${status}`);
    const { content } = closed(responses[status >= 400 ? 'default' : status]);
    const type = response.headers.get('content-type')?.split(';')[0];
    expect(Object.keys(content ?? {})).toEqual(type ? [type] : []);
    if (type) expectToMatch(route, content[type].schema, response.body ?? response.text);
    called.add(route);
    return response.body;
  };
  const { runId: run_id } = values;
  const labels = { user: 'u_7' };

  const endpoint = await call('POST /v1/webhooks', 201, {
    url: receiver.url,
    run_id,
    batch: true,
    headers: { a: 'b' },
  });
  [values.id, receiver.secret] = [endpoint.id, endpoint.secret];
  await call('POST /v1/runs', 201, { run_id, labels, events: 'all', max_duration: 600, webhook: receiver.url });
  await call('PUT /v1/runs/{runId}', 200, { idle_timeout: 600 });
  await call('POST /v1/runs/{runId}/events', 200, [
    { type: 'run.started', timestamp: 1768473005, metadata: { a: 1 } },
    ...['Hel', 'lo'].map((text) => delta(text, { context: { message_id: 'm' } })),
    ...['q1', 'q2'].map((request_id) => ({ type: 'input.requested', data: { request_id } })),
  ]);
  await call('POST /v1/runs/{runId}/inputs/{requestId}', 200, { value: true });
  await call('POST /v1/runs/{runId}/inputs/{requestId}', 409, { value: true });
  expect((await call('POST /v1/runs/{runId}/keepalive', 200, { questions: ['q1'] })).events).toHaveLength(1);
  await call('POST /v1/runs/{runId}/messages', 200, { text: 'Shorter, please' });
  await call('POST /v1/runs/{runId}/feedback', 200, { score: 1, comment: 'Good' });
  await call('GET /v1/runs/{runId}/feedback', 200);
  await call('POST /v1/keepalive', 200, { runs: [{ run_id, questions: ['q1'], inbox: 'unread' }] });
  values.channelId = crypto.randomUUID();
  await call('POST /v1/channel/{channelId}', 200, { watch: [run_id] });
  expect(await call('GET /v1/runs/{runId}', 200)).toMatchObject({ text: 'Hello', open_questions: ['q2'] });
  expect(await call('GET /v1/runs/{runId}/summary', 200)).toMatchObject({ status: 'running' });
  await call('POST /v1/runs/{runId}/events', 200, { type: 'checkpoint', data: { name: 'greeted' } });
  expect((await call('POST /v1/runs/{runId}/resume', 200, { options: { retry_window: 60 } })).attempt).toBe(2);
  await call('POST /v1/runs/{runId}/keepalive', 409, { attempt: 1 });
  await call('POST /v1/runs/{runId}/cancel', 200, { reason: 'enough' });
  await call('POST /v1/runs/{runId}/resume', 409, {});
  await call('POST /v1/runs/{runId}/events', 409, { type: 'progress' });
  await call('POST /v1/events', 200, [
    { run_id, type: 'progress' },
    { run_id: newRunId(), options: { labels }, events: [{ type: 'text.delta', texts: ['a'] }] },
  ]);
  await call('GET /v1/runs/{runId}/stream', 200);
  await call('GET /v1/sessions/{runId}/events', 200);
  values.chatId = run_id;
  expect((await call('GET /v1/chats/{chatId}/feedback', 200)).data).toHaveLength(1);
  expect((await call('GET /v1/chats/{chatId}/messages', 200)).data).toMatchObject([
    { text: 'Hello' },
    { text: 'Shorter, please' },
  ]);
  await call('POST /v1/chats/{chatId}/approvals', 204, { claim_id: 'tab', approved: ['a1'] });
  const history = await call('GET /v1/runs/{runId}/events', 200);
  expectToMatch('history', { minItems: 6, items: { $ref: '#/components/schemas/Event' } }, history.data);
  for (const grant of [{ run_id }, { run_ids: [run_id], scopes: ['answer'] }, { labels, expires_in: 60 }]) {
    await call('POST /v1/tokens', 200, grant);
  }

  for (const route of ['GET /v1/runs', 'GET /v1/webhooks/{id}/dead-letters', 'GET /v1/webhooks/{id}/attempts']) {
    await until(async () => (await api.request(...target(route, values))).body.data.length > 0, `an item in ${route}`);
    await call(route, 200);
  }
  await api.post('/v1/runs', { labels: { chat: run_id } });
  expect((await call('GET /v1/chats', 200)).data).not.toEqual([]);
  await call('GET /v1/chats/{chatId}', 200);
  await call('PATCH /v1/chats/{chatId}', 200, { title: 'Tides', archived: true });
  await call('POST /v1/webhooks/{id}/test', 200);
  await call('POST /v1/webhooks/{id}/replay', 202, { run_id, sequence: 1 });
  await call('POST /v1/webhooks/{id}/dismiss', 200, { run_id });
  await call('PATCH /v1/webhooks/{id}', 200, { description: 'Ours', preset: 'chat', batch: null });
  await call('POST /v1/webhooks/{id}/rotate', 200, { overlap: 60 });
  for (const action of ['pause', 'resume']) await call(`POST /v1/webhooks/{id}/${action}`, 200);
  for (const path of [
    '/v1/webhooks',
    '/v1/webhooks/{id}',
    '/v1/stats',
    '/v1/whoami',
    '/healthz',
    '/readyz',
    '/metrics',
    '/openapi.json',
  ]) {
    await call(`GET ${path}`, 200);
  }
  values.tenantId = 'acme';
  await call('PUT /v1/tenants/{tenantId}', 200, { limits: { running_runs: 5 }, retention: 60, redact: ['secrets'] });
  values.keyId = (await call('POST /v1/keys', 201, { tenant: 'acme', role: 'read', name: 'Ours', expires_in: 60 })).id;
  for (const path of ['/v1/tenants', '/v1/tenants/{tenantId}', '/v1/keys']) await call(`GET ${path}`, 200);
  await call('DELETE /v1/keys/{keyId}', 204);
  await call('DELETE /v1/tenants/{tenantId}', 202);
  await call('POST /v1/demo', 202, { approval: true });
  await call('DELETE /v1/runs', 400);
  await call('DELETE /v1/webhooks/{id}', 204);
  await call('GET /v1/webhooks/{id}', 404);

  const answersJson = ([, { responses }]) =>
    Object.values<any>(responses).some(({ content }) => content?.['application/json']);
  expect([...operations].filter(answersJson).flatMap(([route]) => (called.has(route) ? [] : [route]))).toEqual([]);
});
