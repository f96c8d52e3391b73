import { Webhook } from 'standardwebhooks';
import { connect } from '#libs/emitter';
import { delta, newRunId, range, runPath, sequencesOf, textOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const SECRET = `whsec_${Buffer.alloc(32, 7).toString('base64')}`;
const END = { type: 'run.completed' };
const steps = (count: number) => range(1, count).map(() => ({ type: 'progress' }));

let stack: Stack;
const receivers: Receiver[] = [];
beforeAll(async () => {
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.02,0.02', RUNFEED_LOG_LEVEL: 'debug' };
  stack = await startStack({ apps: ['sse', 'webhook-dispatcher'], env });
});
afterEach(async () => {
  for (const receiver of receivers.splice(0)) {
    await stack.api.request('DELETE', `/v1/webhooks/${receiver.id}`);
    await receiver.close();
  }
});
afterAll(() => stack.stop());

async function listening(respond?: Receiver['respond']) {
  receivers.push(await Receiver.start(respond));
  return receivers.at(-1)!;
}
const endpoint = async (options = {}, respond?: Receiver['respond']) =>
  (await listening(respond)).register(stack.api, options);
const get = async ({ id }: Receiver, path = '') => (await stack.api.get(`/v1/webhooks/${id}${path}`)).body;
const post = async ({ id }: Receiver, path: string, body?: object) =>
  (await stack.api.post(`/v1/webhooks/${id}/${path}`, body)).body;
const drained = (receiver: Receiver) => until(async () => (await get(receiver)).waiting_runs === 0);
const arrived = (receiver: Receiver, count: number) => until(() => receiver.arrivals.length >= count);

test('filters by preset and run, and sends extra headers that are never shown or logged', async () => {
  const run = newRunId();
  const receiver = await endpoint({
    run_id: run,
    preset: 'chat',
    types: ['custom'],
    headers: { Authorization: 'Bearer hush' },
  });
  await stack.api.publish(newRunId(), END);
  await stack.api.publish(run, [{ type: 'run.started' }, delta('a'), ...steps(1), { type: 'custom:x' }, END]);
  expect(sequencesOf(await receiver.waitFor(4))).toEqual([1, 2, 4, 5]);
  expect(receiver.arrivals[0].headers.authorization).toBe('Bearer hush');
  expect((await get(receiver)).headers).toEqual(['authorization']);
  const [{ row }] = await stack.query('SELECT e::text || encode(sealed, $1) AS row FROM runfeed.webhook_endpoints e', [
    'escape',
  ]);
  const everything = row + stack.sse.process.output + stack.apps['webhook-dispatcher']!.process.output;
  for (const secret of ['hush', receiver.secret.slice(6)]) expect(everything).not.toContain(secret);
});

test.each([
  [{ headers: { 'Webhook-Id': 'x' } }, /webhook-id is set by Runfeed/],
  [{ headers: { a: 'b\r\nc: d' } }, /must be one line/],
  [{ preset: 'loud' }, /no preset "loud"/],
  [{ batch: { max_events: 0 } }, /"max_events" must be/],
  [{ secret: 'short' }, /"secret" must be "whsec_"/],
  [{ format: 'xml' }, /native, agenticstar or otlp/],
])('%j is refused', async (fields, cause) => {
  const { url } = await listening();
  expect((await stack.api.post('/v1/webhooks', { url, ...fields })).body.detail).toMatch(cause);
});

test('a paused endpoint keeps its events and can be pinged', async () => {
  const [paused, witness] = [
    await endpoint({}, (_, response) => void response.writeHead(200).end('pong')),
    await endpoint(),
  ];
  expect((await post(paused, 'pause')).status).toBe('paused');
  await stack.api.publish(newRunId(), steps(3));
  await witness.waitFor(3);
  expect(await post(paused, 'test')).toMatchObject({ succeeded: true, status: 200, response: 'pong' });
  expect(paused.events().map(({ type }) => type)).toEqual(['webhook.test']);
  await post(paused, 'resume');
  expect(sequencesOf(await paused.waitFor(4))).toEqual([0, 1, 2, 3]);
});

test('after a rotation both secrets verify, until the overlap ends', async () => {
  const receiver = await endpoint();
  const verifies = async (secrets: string[]) => {
    const count = receiver.arrivals.length;
    await stack.api.publish(newRunId(), END);
    await arrived(receiver, count + 1);
    const { body, headers } = receiver.arrivals[count];
    return secrets.map((secret) => {
      try {
        return Boolean(new Webhook(secret).verify(body, headers as Record<string, string>));
      } catch {
        return false;
      }
    });
  };
  const first = receiver.secret;
  const { secret: second, previous_expires_at } = await post(receiver, 'rotate');
  expect(Math.round((Date.parse(previous_expires_at) - Date.now()) / 3_600_000)).toBe(24);
  expect(await verifies([first, second])).toEqual([true, true]);
  receiver.secret = (await post(receiver, 'rotate', { overlap: 0, secret: SECRET })).secret;
  expect(await verifies([first, second, SECRET])).toEqual([false, false, true]);
});

test('a 429 is retried under one id, no sooner than it asked', async () => {
  const times: number[] = [];
  const receiver = await endpoint({}, (_, response) => {
    if (times.push(Date.now()) > 1) return 204;
    response.writeHead(429, { 'retry-after': '1' }).end('slow \0down');
  });
  const run = newRunId();
  await stack.api.publish(run, END);
  await arrived(receiver, 2);
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
  await drained(receiver);
  const attempt = { run_id: run, sequence: 1, message_id: receiver.arrivals[0].id, duration_ms: expect.any(Number) };
  const failure = { ...attempt, attempt: 1, succeeded: false, status: 429, response: 'slow \ufffddown' };
  const newest = await get(receiver, '/attempts?limit=1');
  expect(newest.data).toMatchObject([{ ...attempt, attempt: 2, succeeded: true, status: 204 }]);
  expect(await get(receiver, `/attempts?cursor=${newest.next_cursor}`)).toMatchObject({
    data: [failure],
    next_cursor: null,
  });
  expect((await get(receiver, `/attempts?succeeded=false&run_id=${run}`)).data).toMatchObject([failure]);
});

test('410 disables the endpoint and drops nothing', async () => {
  const receiver = await endpoint({}, () => 410);
  const run = newRunId();
  await stack.api.publish(run, steps(2));
  await until(async () => (await get(receiver)).status === 'disabled');
  await stack.api.publish(run, END);
  expect(await get(receiver)).toMatchObject({
    disabled_reason: expect.stringMatching(/410/),
    waiting_runs: 1,
    dead_letters: 0,
  });
  receiver.respond = () => 204;
  await post(receiver, 'resume');
  await receiver.waitFor(3);
  expect(receiver.arrivals.map(({ event }) => event.sequence)).toEqual([1, 1, 2, 3]);
});

test('dead letters are visible, and an event, a run or all failures can be replayed under their ids', async () => {
  const [early, run] = [newRunId(), newRunId()];
  await stack.api.publish(early, [...steps(1), delta('a'), END]);
  const receiver = await endpoint({}, ({ event }) => (event.sequence % 2 ? 204 : 500));
  const since = new Date(Date.now() - 1000).toISOString();
  await stack.api.publish(run, steps(5));
  await receiver.waitFor(5);
  await drained(receiver);
  const letters = (await get(receiver, '/dead-letters')).data;
  expect(letters).toMatchObject(
    [4, 2].map((sequence) => ({ run_id: run, sequence, attempts: 3, last_error: 'HTTP 500' })),
  );

  receiver.respond = () => 204;
  const replayed = async (request: object) => {
    const before = receiver.arrivals.length;
    await post(receiver, 'replay', request);
    await drained(receiver);
    return receiver.arrivals.slice(before).map(({ event }) => event.sequence);
  };
  expect(await replayed({ since: new Date(Date.now() + 60_000).toISOString() })).toEqual([]);
  expect(await replayed({ since })).toEqual([2, 4]);
  expect((await get(receiver)).dead_letters).toBe(0);
  expect(await replayed({ run_id: run, sequence: 3 })).toEqual([3]);
  expect(await replayed({ run_id: run })).toEqual([1, 2, 3, 4, 5]);
  expect(new Set(receiver.arrivals.map(({ id }) => id)).size).toBe(5);
  expect(await replayed({ run_id: early })).toEqual([1, 3]);
  expect((await post(receiver, 'replay', { run_id: early, sequence: 2 })).detail).toMatch(/leave out text.delta/);
  expect((await post(receiver, 'replay', {})).detail).toMatch(/Give either/);
});

test('a replay names the dead letters that edited filters leave out, and they can be dismissed', async () => {
  const [run_id, since] = [newRunId(), new Date(0).toISOString()];
  const receiver = await listening(() => 500);
  Object.assign(receiver, (await stack.api.post('/v1/runs', { run_id, webhook: receiver.url })).body.webhook);
  const edit = (fields: object) => stack.api.request('PATCH', `/v1/webhooks/${receiver.id}`, fields);
  const listed = async () => (await stack.api.get('/v1/webhooks?dead_letters=true')).body.data;
  await stack.api.publish(run_id, [{ event_type: 'tool_start', message: 'm' }]);
  await stack.api.publish(run_id, steps(3));
  await until(async () => (await get(receiver)).dead_letters === 4);
  await drained(receiver);
  expect(await listed()).toMatchObject([{ id: receiver.id, run_id, dead_letters: 4 }]);

  receiver.respond = () => 204;
  const leftOut = (what: string) => [{ code: 'left_out', detail: expect.stringContaining(what) }];
  await edit({ labels: { team: 'b' } });
  expect(await post(receiver, 'replay', { since })).toEqual({ runs: 0, left_out: 4, warnings: leftOut(run_id) });
  await drained(receiver);
  await edit({ labels: null, types: ['tool_start'] });
  expect(await post(receiver, 'replay', { since })).toEqual({ runs: 1, left_out: 3, warnings: leftOut('"progress"') });
  await drained(receiver);
  expect(await post(receiver, 'replay', { run_id })).toMatchObject({ left_out: 3 });

  expect((await post(receiver, 'dismiss', {})).detail).toMatch(/Give either/);
  expect(await post(receiver, 'dismiss', { run_id: 'another' })).toEqual({ dismissed: 0 });
  expect(await post(receiver, 'dismiss', { run_id, sequence: 2 })).toEqual({ dismissed: 1 });
  expect(await post(receiver, 'dismiss', { since })).toEqual({ dismissed: 2 });
  expect(await listed()).toEqual([]);
});

test('a misspelt filter gets a warning when it is added, tested and changed', async () => {
  const receiver = await listening();
  const { body } = await stack.api.post('/v1/webhooks', { url: receiver.url, types: ['run.complete'] });
  Object.assign(receiver, { id: body.id, secret: body.secret });
  expect(body.warnings).toEqual([{ code: 'unknown_type', detail: expect.stringContaining('"run.completed"') }]);
  expect(await post(receiver, 'test')).toMatchObject({ succeeded: true, warnings: body.warnings });
  const changed = await stack.api.request('PATCH', `/v1/webhooks/${body.id}`, { types: null, labels: { a: 'b ' } });
  expect(changed.body.warnings).toMatchObject([{ code: 'stray_space' }]);
});

test.each([false, true])("a test has the endpoint's format, with batch: %s", async (batch) => {
  const receiver = await endpoint({ format: 'agenticstar', batch });
  await post(receiver, 'test');
  const content = { progress_message: 'webhook.test' };
  const data = { conversationId: 'test', messageId: 'test', chunk_type: 'progress_message', content };
  const body = { type: 'progress_message', data: { ...data, finish_reason: null } };
  expect(receiver.arrivals).toMatchObject([{ verified: true, event: batch ? [body] : body }]);
});

test('a rotation to the secret in use says so, and retires nothing', async () => {
  const receiver = await endpoint();
  const { id, secret } = receiver;
  expect(await post(receiver, 'rotate', { secret })).toEqual({
    id,
    secret,
    unchanged: true,
    previous_expires_at: null,
  });
  const first = await post(receiver, 'rotate', { secret: SECRET });
  expect(await post(receiver, 'rotate', { secret: SECRET })).toEqual({ ...first, unchanged: true });
  await post(receiver, 'test');
  expect(String(receiver.arrivals[0].headers['webhook-signature']).split(' ')).toHaveLength(2);
});

test('a batch keeps its events and id over retries, though more were published meanwhile', async () => {
  const run = newRunId();
  const words = range(1, 25).map((n) => `${n} `);
  const receiver = await endpoint({ types: ['*'], batch: { max_events: 10, max_wait: 0.05 } }, async () => {
    if (receiver.arrivals.length > 1) return 204;
    await stack.api.publish(
      run,
      words.slice(3).map((word) => delta(word)),
    );
    await until(async () => (await stack.query('SELECT FROM runfeed.webhook_lanes WHERE target = 25')).length > 0);
    return 500;
  });
  await stack.api.publish(
    run,
    words.slice(0, 3).map((word) => delta(word)),
  );
  expect(textOf(await receiver.waitFor(25))).toBe(words.join(''));
  expect(receiver.arrivals.map(({ event }) => event.length)).toEqual([3, 3, 10, 10, 2]);
  expect(receiver.arrivals[1].id).toBe(receiver.arrivals[0].id);
});

describe('a webhook for one run', () => {
  test("chooses its types by agenticstar's names, if it has that body", async () => {
    const receiver = await listening();
    const webhook = { url: receiver.url, format: 'agenticstar', types: ['tool_start', 'reasoning_content'] };
    const { body } = await stack.api.post('/v1/runs', { webhook });
    Object.assign(receiver, body.webhook);
    const types = ['progress', 'tool.started', 'tool.completed', 'reasoning.delta'];
    await stack.api.publish(
      body.run_id,
      types.map((type) => ({ type, data: { name: 'clock', text: 'Hm' } })),
    );
    expect((await receiver.waitFor(2)).map(({ data }) => data.chunk_type)).toEqual([
      'task_created',
      'reasoning_content',
    ]);
  });

  test('is given when the run is created, and may have the agenticstar body', async () => {
    const receiver = await listening();
    const labels = { conversation_id: 'c1', message_id: 'm1' };
    const { body } = await stack.api.post('/v1/runs', {
      labels,
      webhook: { url: receiver.url, format: 'agenticstar' },
    });
    Object.assign(receiver, body.webhook);
    await stack.api.publish(newRunId(), END);
    const sent = [
      ['thought_message', 'append_message', 'reasoning_content', { content: 'm', k: 1 }],
      ['tool_start', 'append_message', 'task_created', { content: 'm', k: 1 }],
      ['file_created', 'append_message', 'task_created', { content: 'm', k: 1 }],
      ['hitl_required_browser_vnc', 'vnc_hitl_event', 'vnc_hitl_event', { k: 1 }],
      ['progress_message', 'progress_message', 'progress_message', { progress_message: 'm' }],
      ['final_result'],
      ['phase_start', 'append_message', 'content', { content: 'm', k: 1 }],
      ['completion_success', 'append_message', 'content', { content: 'm', k: 1 }, 'stop'],
    ];
    await stack.api.publish(
      body.run_id,
      sent.map(([event_type]) => ({ event_type, message: 'm', metadata: { k: 1 } })),
    );
    expect(await receiver.waitFor(7)).toEqual(
      sent.flatMap(([, type, chunk_type, content, finish_reason = null]) =>
        type ? [{ type, data: { conversationId: 'c1', messageId: 'm1', chunk_type, content, finish_reason } }] : [],
      ),
    );
    expect((await stack.api.get('/v1/webhooks')).body.data).toEqual([]);
    expect((await stack.api.get(`/v1/webhooks?run_id=${body.run_id}`)).body.data).toMatchObject([{ id: receiver.id }]);
  });

  test.each(['http', 'nats'])("or in the emitter's options, over %s", async (transport) => {
    const receiver = Object.assign(await listening(), { secret: SECRET });
    const feed = await connect({
      url: transport === 'http' ? stack.url : stack.nats.url,
      apiKey: API_KEY,
      onError: () => undefined,
    });
    const run = feed.start({ webhook: { url: receiver.url, secret: SECRET } });
    await run.complete();
    receiver.id = run.webhook!.id;
    expect((await receiver.waitFor(2)).map(({ type }) => type)).toEqual(['run.started', 'run.completed']);
    await expect(feed.run({ webhook: 'ftp://nowhere' }, () => undefined)).rejects.toThrow(/"url" must be/);
    await feed.close();
  });

  test.each(['HTTP', 'NATS'])('gets a warning of a misspelt type through an emitter over %s', async (over) => {
    const receiver = await listening();
    const details: string[] = [];
    const feed = await connect({
      url: over === 'HTTP' ? stack.url : stack.nats.url,
      apiKey: API_KEY,
      onWarning: ({ detail }) => details.push(detail),
    });
    await feed.run({ webhook: { url: receiver.url, types: ['tools.*'] } }, () => undefined);
    await feed.run(
      { id: newRunId(), resume: true, webhook: { url: receiver.url, types: ['run.fail'] } },
      () => undefined,
    );
    await feed.close();
    expect(details).toEqual([expect.stringContaining('"tool.*"'), expect.stringContaining('"run.failed"')]);
  });

  test('gets a warning of a misspelt type when the run is created', async () => {
    const { body } = await stack.api.post('/v1/runs', {
      webhook: { url: (await listening()).url, types: ['tools.*'] },
    });
    expect(body.warnings).toMatchObject([{ code: 'unknown_type' }]);
  });

  test('cannot be added to a run under way by a credential that may only publish', async () => {
    const run = newRunId();
    await stack.api.publish(run, steps(1));
    const publisher = stack.api.as(await stack.api.token({ run_id: run, scopes: ['publish'] }));
    expect((await publisher.request('PUT', runPath(run), { webhook: (await listening()).url })).status).toBe(403);
  });
});
