import { join } from 'node:path';
import * as conventions from '@opentelemetry/semantic-conventions/incubating';
import { connect } from '#libs/emitter';
import { newRunId, range, runPath } from '../support/api.js';
import { ExportTraceServiceResponse, isSigned, OtlpReceiver, outline } from '../support/otlp-receiver.js';
import { ROOT, runCli } from '../support/processes.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';
import { recordedStreams } from '../support/streams.js';

const STANDARD = new Set(Object.entries(conventions).flatMap(([name, key]) => (name.startsWith('ATTR_') ? [key] : [])));
const NOT_STANDARD = /^(runfeed\..*|(in|out)put\.value|openinference\.span\.kind)$/;
const CONTENT = /^((in|out)put\.value|gen_ai\.((in|out)put\.messages|tool\.call\.(arguments|result)))$/;
const ERROR = 'STATUS_CODE_ERROR';

let stack: Stack;
const endpoints: { id: string; receiver: OtlpReceiver }[] = [];
beforeAll(async () => {
  const env = { RUNFEED_WEBHOOK_RETRY_SCHEDULE: '0.05,0.05' };
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'], env });
});
afterEach(async () => {
  for (const { id, receiver } of endpoints.splice(0)) {
    await stack.api.request('DELETE', `/v1/webhooks/${id}`);
    await receiver.close();
  }
});
afterAll(() => stack.stop());

async function endpoint(options = {}) {
  const receiver = await OtlpReceiver.start();
  const fields = { url: receiver.url, format: 'otlp', batch: { max_wait: 0, max_events: 1000 }, ...options };
  const { id, secret } = (await stack.api.post('/v1/webhooks', fields)).body;
  endpoints.push({ id, receiver });
  const list = async (path: string) => (await stack.api.get(`/v1/webhooks/${id}/${path}`)).body.data;
  const post = (path: string, body?: object) => stack.api.post(`/v1/webhooks/${id}/${path}`, body);
  return { id, secret, receiver, list, post };
}
const event = (type: string, data = {}, context?: object) => ({ type, data, context });
const named = (spans, name: string) => spans.find((span) => span.name === name);
const ofKind = (spans, kind: string) => spans.filter(({ attributes }) => attributes['runfeed.kind'] === kind);
const keysOf = (spans): string[] => spans.flatMap(({ attributes }) => Object.keys(attributes));
const tool = (id: string | number, result: unknown = 'ok') => [
  event('tool.started', { tool_call_id: `call_${id}`, name: 'search' }),
  event('tool.completed', { tool_call_id: `call_${id}`, result }),
];

async function published(events: object[], options?: object) {
  const runId = newRunId();
  if (options) expect((await stack.api.post('/v1/runs', { run_id: runId, ...options })).status).toBe(201);
  await stack.api.publish(runId, events);
  return runId;
}

function expectWellFormed(spans) {
  expect(outline(spans)).toHaveLength(spans.length);
  expect(new Set(spans.map(({ spanId }) => spanId)).size).toBe(spans.length);
  expect(keysOf(spans).filter((key) => !STANDARD.has(key) && !NOT_STANDARD.test(key))).toEqual([]);
  for (const span of spans) {
    expect(`${span.traceId} ${span.spanId}`).toMatch(/^[0-9a-f]{32} [0-9a-f]{16}$/);
    const parent = spans.find(({ spanId }) => spanId === span.parentSpanId) ?? span;
    expect(span.traceId).toBe(parent.traceId);
    // A tool may outlast the step that asked for it.
    const outlasts = spans.indexOf(span) > spans.indexOf(parent);
    const times = [parent.start, span.start, span.end, outlasts ? Infinity : parent.end];
    expect(times).toEqual(times.toSorted((a, b) => a - b));
  }
}

test('each recording becomes one trace that agrees with its run, and has content only when asked', async () => {
  const [plain, full] = [await endpoint(), await endpoint({ include_content: true })];
  const streams = [...recordedStreams(join(ROOT, 'test/fixtures/streams')), ...recordedStreams()];
  for (const [at, { format, body, contentType }] of streams.entries())
    await stack.api.publish(`recording_${at}`, body, { 'content-type': contentType }, `?format=${format}&end=true`);

  for (const at of streams.keys()) {
    const runId = `recording_${at}`;
    const [spans, withContent] = [await plain.receiver.trace(runId), await full.receiver.trace(runId)];
    const run = await stack.api.run(runId);
    const calls = await stack.api.history(runId, 'types=llm.generation');
    const values = (list, key: string) => list.map(({ attributes }) => attributes[key]);
    const sum = (key: string) => values(spans, `gen_ai.usage.${key}`).reduce((total, count = 0) => total + count, 0);
    expectWellFormed(spans);
    expectWellFormed(withContent);
    expect(spans.filter(({ parentSpanId }) => !parentSpanId)).toEqual(ofKind(spans, 'run'));
    expect(spans.at(-1).status?.code).toBe(run.status === 'failed' ? ERROR : undefined);
    expect(values(ofKind(spans, 'tool'), 'gen_ai.tool.call.id').sort()).toEqual(run.tools.map(({ id }) => id).sort());
    expect(values(ofKind(spans, 'model'), 'gen_ai.response.model')).toEqual(calls.map(({ data }) => data.model));
    expect({
      input_tokens: sum('input_tokens'),
      output_tokens: sum('output_tokens'),
      cached_input_tokens: sum('cache_read.input_tokens'),
      cache_write_tokens: sum('cache_creation.input_tokens'),
      reasoning_tokens: sum('reasoning.output_tokens'),
    }).toEqual(run.usage);

    expect(keysOf(spans).filter((key) => CONTENT.test(key))).toEqual([]);
    const ending = (run.messages.findLast(({ type }) => type === 'text')?.text ?? '')
      .trim()
      .split('\n')
      .at(-1)
      .split('"')
      .at(-1)
      .slice(-30);
    const holdsAnswer = (list) =>
      list.flatMap(({ attributes }) => Object.values(attributes)).some((value) => String(value).includes(ending));
    if (ending.length > 10 && run.status === 'completed')
      expect([runId, holdsAnswer(spans), holdsAnswer(withContent)]).toEqual([runId, false, true]);
    for (const { id, input } of run.tools.filter(({ status }) => status === 'completed')) {
      const { attributes } = withContent.find((span) => span.attributes['gen_ai.tool.call.id'] === id);
      const sent = attributes['gen_ai.tool.call.arguments'];
      expect(typeof input === 'string' ? sent : JSON.parse(sent)).toEqual(input);
    }
  }
});

test("an emitter's scopes nest under the caller's trace, with labels, the chat and errors", async () => {
  const plain = await endpoint({ headers: { authorization: 'Basic cGs6c2s=' } });
  const full = await endpoint({ include_content: true });
  const [traceId, caller] = ['ab'.repeat(16), 'cd'.repeat(8)];
  const id = newRunId();
  const feed = await connect({ url: stack.url, apiKey: API_KEY });
  const labels = { chat: 'chat_7', user: 'u1' };
  let traceparent;
  await feed.run(
    { id, labels, data: { agent: 'planner', input: 'SECRET?' }, traceparent: `00-${traceId}-${caller}-01` },
    async (run) => {
      await Promise.all([
        run.step('plan', async () => {
          await run.tool('search', { q: 'SECRET' }, async () => ((traceparent = run.traceparent), 'SECRET found'));
          run.text('SECRET plan');
          run.emit('llm.generation', {
            model: 'claude-x',
            usage: { input_tokens: 3, output_tokens: 5 },
            duration_ms: 40,
          });
        }),
        run.delegate('writer', 'SECRET task', () =>
          run
            .attempt('draft', () => run.tool('save', {}, () => Promise.reject(new TypeError('Disk full'))))
            .catch(() => {}),
        ),
      ]);
      return 'SECRET!';
    },
  );
  await feed.close();

  const spans = await plain.receiver.trace(id);
  expect(outline(spans, caller).sort()).toEqual(
    [
      'invoke_agent planner',
      '  plan',
      '    execute_tool search',
      '    chat claude-x',
      '  invoke_agent writer',
      '    draft',
      '      execute_tool save',
    ].sort(),
  );
  expect(named(spans, 'execute_tool search').parentSpanId).toBe(named(spans, 'plan').spanId);
  expect(traceparent).toBe(`00-${traceId}-${named(spans, 'execute_tool search').spanId}-01`);
  const common = {
    'gen_ai.conversation.id': 'chat_7',
    'session.id': 'chat_7',
    'user.id': 'u1',
    'runfeed.label.user': 'u1',
  };
  for (const span of spans) expect(span).toMatchObject({ traceId, service: 'planner', attributes: common });
  const call = named(spans, 'chat claude-x');
  expect(call).toMatchObject({
    kind: 'SPAN_KIND_CLIENT',
    end: call.start + 40,
    attributes: {
      'gen_ai.operation.name': 'chat',
      'gen_ai.provider.name': 'anthropic',
      'gen_ai.usage.output_tokens': 5,
    },
  });
  const failure = { status: { code: ERROR, message: 'Disk full' }, attributes: { 'error.type': 'TypeError' } };
  expect(spans.filter(({ status }) => status)).toMatchObject([failure, failure]);
  expect(named(spans, 'draft').attributes['runfeed.retracted']).toBe(true);
  for (const sent of plain.receiver.exports) {
    expect(sent.headers).toMatchObject({ 'content-type': 'application/x-protobuf', authorization: 'Basic cGs6c2s=' });
    expect([isSigned(sent, plain.secret), sent.body.includes('SECRET')]).toEqual([true, false]);
  }

  const withContent = await full.receiver.trace(id);
  const message = (role: string, content: string) => [{ role, parts: [{ type: 'text', content }] }];
  const messages = (name: string, way: string) =>
    JSON.parse(named(withContent, name).attributes[`gen_ai.${way}.messages`]);
  expect(messages('invoke_agent planner', 'input')).toEqual(message('user', 'SECRET?'));
  expect(messages('invoke_agent planner', 'output')).toMatchObject(message('assistant', 'SECRET!'));
  expect(messages('chat claude-x', 'output')).toMatchObject(message('assistant', 'SECRET plan'));
  expect(named(withContent, 'execute_tool search').attributes).toMatchObject({
    'gen_ai.tool.call.arguments': '{"q":"SECRET"}',
    'gen_ai.tool.call.result': 'SECRET found',
    'input.value': '{"q":"SECRET"}',
  });
});

test('spans that a dead or cancelled agent left open end with its run', async () => {
  const { receiver } = await endpoint();
  const open = [event('step.started', { name: 'work' }), tool(1)[0]];
  const [dead, cancelled] = [await published(open, { idle_timeout: 1 }), await published(open)];
  await stack.api.post(`${runPath(cancelled)}/cancel`, {});
  const shape = ['invoke_agent', '  work', '    execute_tool search'];
  expect([outline(await receiver.trace(dead)), outline(await receiver.trace(cancelled))]).toEqual([shape, shape]);
  for (const span of receiver.spans(dead))
    expect(span).toMatchObject({ status: { code: ERROR }, attributes: { 'error.type': 'idle_timeout' } });
  for (const { status, attributes } of receiver.spans(cancelled))
    expect([status, attributes['runfeed.status']]).toEqual([undefined, 'cancelled']);
});

test('a session that never ends sends a whole trace for each turn, across a restart', async () => {
  const { receiver } = await endpoint();
  const usage = { input_tokens: 2, output_tokens: 1 };
  const begin = (id: number) => [event('turn.started'), tool(id)[0]];
  const end = event('turn.completed', { usage });
  const runId = await published([...begin(1), end, ...begin(2)], { session: true });
  await until(() => receiver.spans(runId).length === 2, 'the first turn');
  await stack.apps['webhook-dispatcher']!.process.stop();
  await stack.api.publish(runId, [tool(2)[1], end]);
  await stack.apps['webhook-dispatcher']!.restart();
  await until(() => receiver.spans(runId).length === 4, 'the second turn');

  const spans = receiver.spans(runId);
  expectWellFormed(spans);
  expect(outline(spans)).toEqual(['invoke_agent', '  execute_tool search', 'invoke_agent', '  execute_tool search']);
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(2);
  expect(ofKind(spans, 'tool').map(({ attributes }) => attributes['runfeed.status'])).toEqual([
    'unfinished',
    'completed',
  ]);
  for (const { attributes } of ofKind(spans, 'turn'))
    expect(attributes).toMatchObject({ 'gen_ai.conversation.id': runId, 'gen_ai.usage.input_tokens': 2 });
});

test('retries and the replay of dead letters send the same bytes under the same id', async () => {
  const { receiver, list, post } = await endpoint();
  const statuses = [503, 500, 429];
  receiver.respond = () => statuses.shift() ?? 200;
  const runId = await published([...tool(1), event('run.completed')]);
  await until(async () => (await list('dead-letters')).length === 2, 'dead letters');
  expect(await list('dead-letters')).toMatchObject([{ attempts: 3 }, { attempts: 3 }]);
  await post('replay', { run_id: runId });
  expect(await receiver.trace(runId)).toHaveLength(2);
  const sent = receiver.exports.map(({ headers, body }) => `${headers['webhook-id']} ${body.toString('hex')}`);
  expect(sent).toEqual(range(1, 4).map(() => sent[0]));
  await until(async () => (await list('dead-letters')).length === 0, 'no dead letters');
});

test('a partial success and a 400 are reported in words, and are not sent again', async () => {
  const { receiver, list, post } = await endpoint();
  const partialSuccess = { rejectedSpans: 1, errorMessage: 'Too old.' };
  // The last is a google.rpc.Status, whose second field is its message.
  const answers: [number, string, string | Uint8Array][] = [
    [200, 'application/x-protobuf', ExportTraceServiceResponse.encode({ partialSuccess }).finish()],
    [200, 'application/json', JSON.stringify({ partialSuccess: { ...partialSuccess, rejectedSpans: '1' } })],
    [400, 'application/x-protobuf', '\x12\x04Bad.'],
  ];
  for (const [at, [status, type, body]] of answers.entries()) {
    receiver.respond = (_, response) =>
      void response.writeHead(status, { 'content-type': type, 'retry-after': '1' }).end(body);
    await published([event('run.completed')]);
    await until(async () => (await list('attempts')).length > at, 'the attempt');
  }
  const partial = { succeeded: true, response: 'The receiver rejected 1 of the spans. Too old.' };
  expect(await list('attempts')).toMatchObject([{ succeeded: false, response: 'Bad.' }, partial, partial]);
  expect(await list('dead-letters')).toMatchObject([{ attempts: 1, last_error: 'HTTP 400' }]);

  receiver.respond = (_, response) => void response.end(answers[0][2]);
  expect((await post('test')).body).toMatchObject({ succeeded: false, response: partial.response });
});

test('a large run goes in bounded requests, which a 413 halves, and each span goes once', async () => {
  const { receiver } = await endpoint({ include_content: true });
  receiver.respond = () => (receiver.exports.length === 1 ? 413 : 200);
  const runId = await published(range(1, 40).flatMap((id) => tool(id, 'é'.repeat(40_000))));
  for (const first of [100, 700])
    await stack.api.publish(
      runId,
      range(first, first + 599).map((id) => tool(id)[0]),
    );
  await stack.api.publish(runId, event('run.failed', { error: { message: 'Out of memory' } }));
  const spans = await receiver.trace(runId);
  expect([spans.length, new Set(spans.map(({ spanId }) => spanId)).size]).toEqual([1241, 1241]);
  expect(spans[0].attributes['gen_ai.tool.call.result']).toBe(`${'é'.repeat(32_768)}…`);
  expect(new Set(receiver.exports.map(({ headers }) => headers['webhook-id'])).size).toBe(receiver.exports.length);
  for (const { body, spans } of receiver.exports) {
    expect(body.length).toBeLessThan(520 * 1024);
    expect(spans.length).toBeLessThanOrEqual(512);
  }
});

test('data of any shape gives a valid trace', async () => {
  const { receiver } = await endpoint({ include_content: true });
  const values = [null, 1e300, -1.5, 'a\0\ud800', [{}], { toString: 1 }];
  const fields = 'name agent tool_call_id arguments result error model finish_reason duration_ms text metadata'.split(
    ' ',
  );
  const types = 'step.started tool.started text.delta error.reported llm.generation tool.failed step.failed'.split(' ');
  const events = values.flatMap((value) => {
    const data = { ...Object.fromEntries(fields.map((field) => [field, value])), usage: { input_tokens: value } };
    return types.flatMap((type) => [event(type, data), { type, data: value }]);
  });
  const spans = await receiver.trace(await published([...events, event('run.completed')]));
  expectWellFormed(spans);
  expect(ofKind(spans, 'model')).toHaveLength(2 * values.length);
  expect(spans.map(({ name }) => name)).toContain('chat a\0\ufffd');
});

test('a duration counts where timestamps cannot tell it, within the parent that was sent', async () => {
  const { receiver } = await endpoint();
  const events = [
    event('step.started', { name: 'ask' }),
    tool(1)[0],
    event('step.completed', { name: 'ask', duration_ms: 500 }),
    event('tool.completed', { tool_call_id: 'call_1', duration_ms: 900 }),
    event('run.completed'),
  ];
  const now = Date.now();
  const spans = await receiver.trace(await published(events.map((one, at) => ({ ...one, timestamp: now + at }))));
  expect(spans.map(({ start, end }) => [start - now, end - now])).toEqual([
    [-498, 2],
    [-498, 3],
    [-498, 4],
  ]);
});

test("a failed tool's message is left out with its output, which it may repeat", async () => {
  const { receiver } = await endpoint();
  const failed = event('tool.failed', { name: 'cat', result: 'SECRET', error: { message: 'SECRET' } });
  const [span] = await receiver.trace(await published([failed, event('run.completed')]));
  expect(span.status).toEqual({ code: ERROR, message: '' });
});

test('the CLI adds and tests an endpoint', async () => {
  const receiver = await OtlpReceiver.start();
  const cli = (...args: string[]) => runCli(args, { env: { RUNFEED_URL: stack.url, RUNFEED_API_KEY: API_KEY } });
  const added = await cli('webhooks', 'add', receiver.url, '--format', 'otlp', '--include-content', '--json');
  const { id, ...fields } = JSON.parse(added.stdout);
  endpoints.push({ id, receiver });
  expect(fields).toMatchObject({ format: 'otlp', include_content: true });
  expect((await cli('webhooks', 'test', id)).code).toBe(0);
  expect(outline(receiver.exports[0].spans)).toEqual(['webhook.test']);
  expect(await receiver.trace(await published([...tool(1), event('run.completed')]))).toHaveLength(2);
  expect((await cli('listen', '--format', 'otlp')).stderr).toMatch(/webhooks add/);
});

test('fields that a trace cannot honour are refused', async () => {
  const { id, receiver } = await endpoint();
  const create = (fields: object) => stack.api.post('/v1/webhooks', { url: receiver.url, format: 'otlp', ...fields });
  const answers = [
    await create({ types: ['tool.*'] }),
    await stack.api.request('PATCH', `/v1/webhooks/${id}`, { preset: 'chat' }),
    await create({ include_content: 'yes' }),
  ];
  const refusal = (words: RegExp) => [400, expect.stringMatching(words)];
  expect(answers.map(({ status, body }) => [status, body.detail])).toEqual([
    refusal(/whole traces/),
    refusal(/whole traces/),
    refusal(/include_content.*true or false/),
  ]);
});
