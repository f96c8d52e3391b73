import { request } from 'node:http';
import { gzipSync } from 'node:zlib';
import { delta, newRunId, range, runPath } from '../support/api.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const NDJSON = { 'content-type': 'application/x-ndjson' };
const lines = (...events: unknown[]) => events.map((event) => `${JSON.stringify(event)}\n`).join('');

let stack: Stack;
let other: Stack['api'];
beforeAll(async () => {
  stack = await startStack();
  other = (await stack.start('sse')).api;
});
afterAll(() => stack.stop());

const post = (runId: string, body: unknown, headers = {}) => stack.api.post(`${runPath(runId)}/events`, body, headers);

test('an event needs only a type', async () => {
  const run = newRunId();
  expect(await stack.api.publish(run, { type: 'ping' })).toEqual({ first_sequence: 1, last_sequence: 1, ignored: 0 });
  expect(await stack.api.history(run)).toEqual([
    {
      sequence: 1,
      id: expect.stringMatching(/^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/),
      type: 'ping',
      run_id: run,
      timestamp: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
      data: {},
    },
  ]);
});

test('unknown fields pass through, and the sequence is ours', async () => {
  const run = newRunId();
  const given = {
    id: 'mine',
    type: 'x.y',
    data: [1],
    context: { node: 'a', more: 1 },
    metadata: { m: 1 },
    extra: null,
  };
  await stack.api.publish(run, { ...given, sequence: 99, first_sequence: 7, run_id: 'another' });
  expect(await stack.api.history(run)).toEqual([{ ...given, sequence: 1, run_id: run, timestamp: expect.any(String) }]);
});

test('wildcards and separators in a run id are only text', async () => {
  const ids = ['a.b', 'a.*', 'a.>', '*', '>', 'a/b', 'a b', 'ü😀', '%2F', 'a"\\', 'x'.repeat(128)];
  for (const id of ids) await stack.api.publish(id, { type: 'named', data: id });
  for (const id of ids) expect(await stack.api.history(id)).toMatchObject([{ run_id: id, data: id }]);
  for (const id of ['x'.repeat(129), 'a\nb', 'a\0'])
    expect((await post(id, { type: 'a' })).body.code).toBe('invalid_run_id');
  expect((await stack.api.post('/v1/runs/%zz/events', { type: 'a' })).status).toBe(400);
});

test('a JSON body is all or nothing', async () => {
  const run = newRunId();
  const { status, headers, body } = await post(run, [{ type: 'a' }, { data: 1 }]);
  expect([status, headers.get('content-type')]).toEqual([400, 'application/problem+json']);
  expect(body).toMatchObject({ code: 'invalid_event', index: 1, detail: expect.stringMatching(/item 2 .*"type"/) });
  expect((await stack.api.get(runPath(run))).body.code).toBe('run_not_found');
});

test('a streamed body that fails says how far it got', async () => {
  const run = newRunId();
  const { body } = await post(run, `${lines({ type: 'a' }, { type: 'b' })}{"type":\n${lines({ type: 'c' })}`, NDJSON);
  expect(body).toMatchObject({
    code: 'invalid_json',
    accepted: 2,
    last_sequence: 2,
    detail: expect.stringMatching(/^Line [34]/),
  });
  expect(await stack.api.history(run)).toHaveLength(2);
});

test.each([
  ['application/x-ndjson', (event: object) => lines(event)],
  ['text/event-stream', (event: object) => `: note\ndata: ${JSON.stringify(event)}\n\n`],
])('%s is forwarded as it arrives', async (type, frame) => {
  const run = newRunId();
  const reader = await stack.api.stream(run);
  const upload = request(`${stack.url}${runPath(run)}/events`, {
    method: 'POST',
    headers: { authorization: `Bearer ${API_KEY}`, 'content-type': type },
  });
  const answer = new Promise<string>((resolve) =>
    upload.on('response', (r) => r.setEncoding('utf8').on('data', resolve)),
  );
  for (const count of [1, 2, 3]) {
    upload.write(frame(delta('x')));
    await reader.waitFor(count);
  }
  upload.write(frame({ type: 'run.completed' }));
  await reader.done;
  upload.end(frame({ type: 'late' }));
  expect(JSON.parse(await answer)).toEqual({ first_sequence: 1, last_sequence: 4, ignored: 1 });
});

test('a run ends once, whoever tries', async () => {
  const run = newRunId();
  const endings = ['run.completed', 'run.failed', 'run.cancelled', 'run.completed'];
  const answers = await Promise.all(
    endings.map((type, i) => (i % 2 ? other : stack.api).post(`${runPath(run)}/events`, [{ type }, { type: 'late' }])),
  );
  expect(answers.map(({ body }) => body.code ?? body.ignored).sort()).toEqual([
    1,
    'run_ended',
    'run_ended',
    'run_ended',
  ]);
  expect(await stack.api.history(run)).toHaveLength(1);
});

describe('a retried publish is stored once', () => {
  test('under one key, on any instance, at once or after many other keys', async () => {
    const run = newRunId();
    const send = (api: Stack['api'], key: string) =>
      api.publish(run, [delta(key), delta(key)], { 'idempotency-key': key });
    const answers = await Promise.all([stack.api, other, stack.api, other].map((api) => send(api, 'first')));
    for (const key of range(1, 30)) await send(stack.api, `key ${key}`);
    answers.push(await send(other, 'first'), await send(stack.api, 'first'));
    expect(answers).toEqual(Array(6).fill({ first_sequence: 1, last_sequence: 2, ignored: 0 }));
    expect((await stack.api.run(run)).last_sequence).toBe(62);
  });

  test('also when it ended the run', async () => {
    const run = newRunId();
    const send = () =>
      stack.api.publish(run, [delta('a'), { type: 'run.completed' }, delta('late')], { 'idempotency-key': 'k' });
    expect([await send(), await send()]).toEqual(Array(2).fill({ first_sequence: 1, last_sequence: 2, ignored: 1 }));
  });

  test('a stream sent again goes on where it broke off', async () => {
    const run = newRunId();
    const headers = { ...NDJSON, 'idempotency-key': 'k' };
    await post(run, `${lines(delta('a'), delta('b'))}{"type":"te`, headers);
    expect((await post(run, lines(delta('a'), delta('b'), delta('c')), headers)).body).toMatchObject({
      first_sequence: 1,
      last_sequence: 3,
    });
    expect((await stack.api.run(run)).text).toBe('abc');
  });

  test('a key used again for other events is refused', async () => {
    const run = newRunId();
    await stack.api.publish(run, delta('a'), { 'idempotency-key': 'k' });
    expect((await post(run, delta('b'), { 'idempotency-key': 'k' })).body).toMatchObject({
      status: 422,
      code: 'idempotency_key_reused',
    });
  });

  test('without a key, by the ids and content of its events', async () => {
    const run = newRunId();
    await stack.api.publish(run, [delta('a', { id: '1' }), delta('b', { id: '2' })]);
    await other.publish(run, [delta('b', { id: '2' }), delta('c', { id: '3' })]);
    expect(await stack.api.publish(run, delta('c', { id: '3' }))).toMatchObject({
      first_sequence: 3,
      last_sequence: 3,
    });
    await stack.api.publish(run, delta('d', { id: '3' }));
    expect((await stack.api.run(run)).text).toBe('abcd');
  });
});

describe('size', () => {
  test('a 5 MB tool result reaches a viewer, history and Postgres', async () => {
    const run = newRunId();
    const result = range(1, 700_000).join('é');
    const reader = await other.stream(run);
    await stack.api.publish(run, [{ type: 'tool.completed', data: { result } }, { type: 'run.completed' }]);
    expect((await reader.done)[0].data.result === result).toBe(true);
    expect((await stack.api.history(run))[0].data.result === result).toBe(true);
    const sql = "SELECT data ->> 'result' AS result FROM runfeed.events WHERE run_id = $1 AND sequence = 1";
    expect((await until(async () => (await stack.query(sql, [run]))[0])).result === result).toBe(true);
  });

  test('an event over the limit gets 413 and leaves no hole, and the run can still end', async () => {
    const run = newRunId();
    await stack.api.publish(run, { type: 'run.started' });
    const huge = { type: 'run.completed', data: 'x'.repeat(17 * 1024 * 1024) };
    expect((await post(run, huge)).body).toMatchObject({ status: 413, code: 'event_too_large' });
    expect((await post(run, lines(delta('a'), huge), NDJSON)).body).toMatchObject({
      status: 413,
      line: 2,
      last_sequence: 2,
    });
    expect(await stack.api.publish(run, { type: 'run.completed' })).toMatchObject({ last_sequence: 3 });
  });

  test('a small body that unpacks to a huge one is refused', async () => {
    const { body } = await post(newRunId(), gzipSync(Buffer.alloc(40 * 1024 * 1024, '\n')), {
      'content-encoding': 'gzip',
    });
    expect(body).toMatchObject({ status: 413, code: 'request_too_large' });
  });
});

test.each([
  ['', /holds no event/],
  ['[]', /holds no event/],
  ['hello', /Line 1: Expected a JSON object/],
  ['{"type":"a\\nid: 9"}', /"type" of 1 to 128 printable/],
  ['{"type":"a","id":"x\\r\\ndata: {}"}', /"id" must be/],
  ['{"type":"a","context":3}', /"context" must be an object/],
  ['{"type":"a","timestamp":"yesterday"}', /"timestamp" must be/],
  [`{"type":"a","data":${'['.repeat(300)}${']'.repeat(300)}}`, /nested more than 256/],
])('bad body %# is refused with its cause', async (text, cause) => {
  const { status, body } = await post(newRunId(), text);
  expect([status, body.detail]).toEqual([400, expect.stringMatching(cause)]);
});
