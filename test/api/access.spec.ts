import { connect } from '#libs/emitter';
import { newRunId, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const OLD_KEY = 'old-key-0123456789';
const PUBLISH_KEY = 'publish-key-0123456789';
const RUN = 'mine';

/** What a route needs, and its status when that is met. The run has ended and the endpoint does not exist. */
const ROUTES = {
  'GET /': ['nothing', 200],
  'GET /healthz': ['nothing', 200],
  'GET /readyz': ['nothing', 200],
  'GET /metrics': ['nothing', 200],
  'GET /openapi.json': ['nothing', 200],
  'GET /v1/whoami': ['credential', 200],
  'POST /v1/tokens': ['key', 400],
  'POST /v1/demo': ['root', 202],
  'GET /v1/keys': ['key', 200],
  'POST /v1/keys': ['key', 400],
  'DELETE /v1/keys/{keyId}': ['key', 404],
  'GET /v1/tenants': ['root', 200],
  'PUT /v1/tenants/{tenantId}': ['root', 200],
  'GET /v1/tenants/{tenantId}': ['key', 200],
  'DELETE /v1/tenants/{tenantId}': ['root', 400],
  'GET /v1/runs': ['read key', 200],
  'POST /v1/runs': ['publish', 201],
  'PUT /v1/runs/{runId}': ['publish', 409],
  'GET /v1/runs/{runId}': ['read', 200],
  'GET /v1/runs/{runId}/summary': ['read', 200],
  'POST /v1/runs/{runId}/events': ['publish', 400],
  'GET /v1/runs/{runId}/events': ['read', 200],
  'GET /v1/runs/{runId}/stream': ['read', 200],
  'POST /v1/runs/{runId}/stream': ['read', 200],
  'GET /v1/stream': ['read', 200],
  'GET /v1/sessions/{runId}/events': ['read', 200],
  'GET /v1/sessions/{runId}/sse': ['read', 200],
  // A chat that the caller may not read looks like none; the next test shows that.
  'GET /v1/chats': ['any read', 200],
  'GET /v1/chats/{chatId}': ['any read', 404],
  'PATCH /v1/chats/{chatId}': ['key', 400],
  'GET /v1/chats/{chatId}/messages': ['any read', 200],
  'GET /v1/chats/{chatId}/stream': ['any read', 204],
  'POST /v1/chats/{chatId}/stream': ['any read', 200],
  'POST /v1/chats/{chatId}/approvals': ['any answer', 400],
  'POST /v1/runs/{runId}/cancel': ['key', 200],
  'POST /v1/runs/{runId}/inputs/{requestId}': ['key', 409],
  'POST /v1/runs/{runId}/messages': ['key', 400],
  'POST /v1/runs/{runId}/feedback': ['key', 400],
  'GET /v1/runs/{runId}/feedback': ['read', 200],
  'GET /v1/chats/{chatId}/feedback': ['any read', 200],
  'POST /v1/runs/{runId}/keepalive': ['publish', 200],
  'POST /v1/runs/{runId}/resume': ['publish', 409],
  'POST /v1/events': ['any publish', 400],
  'GET /v1/channel': ['any publish', 200],
  'POST /v1/channel/{channelId}': ['any publish', 400],
  'POST /v1/keepalive': ['any publish', 400],
  'DELETE /v1/runs/{runId}': ['key', 204],
  'DELETE /v1/runs': ['key', 400],
  'DELETE /v1/chats/{chatId}': ['key', 404],
  'GET /v1/stats': ['read key', 200],
  'GET /v1/webhooks': ['key', 200],
  'POST /v1/webhooks': ['key', 400],
  'GET /v1/webhooks/{id}': ['key', 404],
  'PATCH /v1/webhooks/{id}': ['key', 404],
  'DELETE /v1/webhooks/{id}': ['key', 404],
  'POST /v1/webhooks/{id}/pause': ['key', 404],
  'POST /v1/webhooks/{id}/resume': ['key', 404],
  'POST /v1/webhooks/{id}/rotate': ['key', 404],
  'POST /v1/webhooks/{id}/dismiss': ['key', 404],
  'POST /v1/webhooks/{id}/replay': ['key', 404],
  'POST /v1/webhooks/{id}/test': ['key', 404],
  'GET /v1/webhooks/{id}/attempts': ['key', 404],
  'GET /v1/webhooks/{id}/dead-letters': ['key', 404],
};

let stack: Stack;
beforeAll(async () => {
  const env = { RUNFEED_API_KEY: `${API_KEY},${OLD_KEY}`, RUNFEED_PUBLISH_KEY: `another,${PUBLISH_KEY}` };
  stack = await startStack({ env });
});
afterAll(() => stack.stop());

/** For a stream that never ends. */
async function headOfStream(client, path) {
  const response = await client.fetch(path);
  return { status: response.status, body: await (response.ok ? response.body.cancel() : response.json()) };
}

test('every route lets in those who may, and nobody else', async () => {
  const { api } = stack;
  await api.publish(RUN, { type: 'run.completed' });
  const scopes = ['read', 'publish', 'cancel', 'answer'];
  const expired = await api.token({ run_id: RUN, scopes, expires_in: 1 });
  await until(async () => (await api.as(expired).get('/v1/whoami')).status === 401, 'the token to expire');
  const managed = async (role: string) => (await api.post('/v1/keys', { role })).body.key;
  const publishing = ['credential', 'publish', 'any publish'];
  const reading = ['credential', 'any read', 'read', 'read key'];
  const callers = [
    ['no credential', undefined, '401 unauthorized', []],
    ['a wrong key', 'wrong', '401 unauthorized', []],
    ['an expired token', expired, '401 token_expired', []],
    [
      "another run's token",
      await api.token({ run_id: 'theirs', scopes }),
      '403 forbidden',
      ['credential', 'any read', 'any publish', 'any answer'],
    ],
    ['a read-only token', await api.token({ run_id: RUN }), '403 forbidden', ['credential', 'any read', 'read']],
    ['a publish-only key', PUBLISH_KEY, '403 forbidden', publishing],
    ['a managed publish key', await managed('publish'), '403 forbidden', publishing],
    ['a managed read key', await managed('read'), '403 forbidden', reading],
    ['a managed full key', await managed('full'), '403 forbidden', [...publishing, ...reading, 'any answer', 'key']],
    ['a root key', API_KEY, '', [...publishing, ...reading, 'any answer', 'key', 'root']],
  ];
  const { paths } = (await api.get('/openapi.json')).body;
  const documented = Object.keys(paths).flatMap((path) =>
    Object.keys(paths[path]).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(Object.keys(ROUTES)).toEqual(expect.arrayContaining(documented));
  expect(documented.length).toBeGreaterThan(25);

  const [seen, expected] = [{}, {}];
  for (const [route, [needs, status]] of Object.entries(ROUTES).filter(([route]) => documented.includes(route))) {
    const [method, template] = route.split(' ');
    const path =
      template.replace('{tenantId}', 'default').replace(/\{\w+\}/g, RUN) +
      (template === '/v1/stream' ? `?run=${RUN}` : '');
    const body = method === 'GET' ? undefined : route === 'POST /v1/runs' ? { run_id: RUN } : {};
    for (const [caller, secret, refusal, allowed] of callers) {
      const client = api.as(secret);
      const answer = await (path === '/v1/channel' ? headOfStream(client, path) : client.request(method, path, body));
      const cell = `${route} with ${caller}`;
      seen[cell] = [401, 403].includes(answer.status) ? `${answer.status} ${answer.body.code}` : answer.status;
      expected[cell] = needs === 'nothing' || allowed.includes(needs) ? status : refusal;
    }
  }
  expect(seen).toEqual(expected);
});

test("another run's token does not find a running chat", async () => {
  await stack.api.publish('chat', { type: 'run.started' });
  for (const [run_id, status] of [
    ['theirs', 204],
    ['chat', 200],
  ]) {
    const reader = await stack.api.as(await stack.api.token({ run_id })).open('/v1/chats/chat/stream');
    await reader.close();
    expect(reader.response.status).toBe(status);
  }
});

test('the emitter works with a publish-only key: options, a webhook, questions and cancelling', async () => {
  const id = newRunId();
  const feed = await connect({ url: stack.url, apiKey: PUBLISH_KEY });
  const reader = await stack.api.stream(id);
  const seen = {};
  const agent = feed.run({ id, labels: { user: '7' }, webhook: 'http://127.0.0.1:9/never-sent' }, async (run) => {
    seen.answer = await run.ask({ prompt: 'Which city?' });
    seen.webhook = run.webhook;
    run.text('Oslo it is');
    await until(() => run.signal.aborted, 'the cancellation');
    seen.aborted = true;
  });
  const [, question] = await reader.waitFor(2);
  await stack.api.post(`${runPath(id)}/inputs/${question.data.request_id}`, { value: 'Oslo' });
  await reader.waitFor(4);
  await stack.api.post(`${runPath(id)}/cancel`);
  await Promise.allSettled([agent]);
  await until(() => seen.aborted, 'the agent to stop');
  await feed.close();
  expect(seen).toMatchObject({ answer: 'Oslo', webhook: { secret: expect.any(String) } });
  expect(await stack.api.run(id)).toMatchObject({ status: 'cancelled', text: 'Oslo it is', labels: { user: '7' } });
});

test('keys overlap during a rotation, and a removed key takes its tokens with it', async () => {
  const secrets = [OLD_KEY, await stack.api.as(OLD_KEY).token({ run_id: RUN }), API_KEY];
  secrets.push(await stack.api.token({ run_id: RUN }));
  const statuses = (api) => Promise.all(secrets.map(async (secret) => (await api.as(secret).get('/v1/whoami')).status));
  expect(await statuses(stack.api)).toEqual([200, 200, 200, 200]);
  const { api } = await stack.start('sse', { RUNFEED_API_KEY: API_KEY });
  expect(await statuses(api)).toEqual([401, 401, 200, 200]);
});
