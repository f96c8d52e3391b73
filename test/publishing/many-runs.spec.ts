import { gzipSync } from 'node:zlib';
import { delta, newRunId, range, runPath, textOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
let stack: Stack;
let a: string;
let b: string;
beforeAll(async () => void (stack = await startStack({ apps: ['sse', 'webhook-dispatcher'] })));
afterAll(() => stack.stop());
beforeEach(() => void ([a, b] = [newRunId(), newRunId()]));

const of = (run_id: unknown, text: string, extra = {}) => delta(text, { run_id, ...extra });
const short = (texts: unknown, extra = {}) => ({ type: 'text.delta', texts, ...extra });
const stored = (first_sequence: number, last_sequence: number) => ({ first_sequence, last_sequence, ignored: 0 });
const ndjson = (items: unknown[]) => items.map((item) => `${JSON.stringify(item)}\n`).join('');
const textIn = async (runId: string) => textOf(await stack.api.history(runId));
const exists = async (runId: string) => (await stack.api.get(runPath(runId))).status !== 404;

async function send(body: unknown, headers = {}, api = stack.api, query = '') {
  const answer = await api.post(`/v1/events${query}`, body, headers);
  expect(answer).toMatchObject({ status: 200 });
  return answer.body.runs;
}

test.each([
  ['an array', (items) => items],
  ['NDJSON', ndjson],
  ['gzip', (items) => gzipSync(ndjson(items))],
])("%s keeps each run's events and batches in order", async (_, encode) => {
  const items = [of(a, '1'), of(b, 'x'), { run_id: a, events: [short(['2', '3'])] }, of(a, '4'), of(b, 'y')];
  for (let attempt = 0; attempt < 2; attempt++)
    expect(await send(encode(items), { 'idempotency-key': 'k' })).toEqual({ [a]: stored(1, 4), [b]: stored(1, 2) });
  expect([await textIn(a), await textIn(b)]).toEqual(['1234', 'xy']);
});

test('the short form is stored as the events that it stands for', async () => {
  const texts = ['plain', '"\\\n', '', 'é😀\u2028', '\ud83d'];
  const shared = { context: { message_id: 'm' }, metadata: { n: 1 } };
  const ids = texts.map((_, index) => `"${index}`);
  const long = [0, 20, 20, 15, 1015].map((after, index) =>
    delta(texts[index], { ...shared, id: ids[index], timestamp: 1770000000000 + after }),
  );
  await send([{ run_id: a, events: [short(texts, { ...shared, ids, times: [1770000000000, 20, 0, -5, 1000] })] }]);
  await stack.api.publish(b, long);
  expect(await stack.api.history(a)).toEqual((await stack.api.history(b)).map((event) => ({ ...event, run_id: a })));
});

test("a retry may come by either route, and does not apply the batch's options again", async () => {
  const batch = { run_id: a, idempotency_key: 'k', offset: 0, options: { labels: { v: '1' } }, idle_timeout: 600 };
  await send([{ ...batch, events: [short(['1', '2'])] }]);
  await stack.api.request('PUT', runPath(a), { labels: { v: '2' } });
  expect(await send([{ ...batch, events: [short(['1', '2'])] }])).toEqual({ [a]: stored(1, 2) });
  await stack.api.publish(a, [delta('2'), delta('3')], { 'idempotency-key': 'k', 'runfeed-offset': '1' });
  await send([{ ...batch, offset: 2, events: [short(['3', '4'])] }]);
  expect(await stack.api.run(a)).toMatchObject({ text: '1234', labels: { v: '2' }, options: { idle_timeout: 600 } });
});

test('a batch that was overtaken is refused on either route, while repeats around it are not', async () => {
  const at = async (offset: number, ...texts: string[]) =>
    (await send([{ run_id: a, idempotency_key: 'k', offset, events: texts.map((text) => delta(text)) }]))[a];
  const overtaken = { status: 409, code: 'batch_overtaken' };
  await at(1, 'b');
  await at(4, 'e');
  for (const late of [await at(0, 'a'), await at(2, 'c', 'd'), await at(3, 'd', 'e', 'f')])
    expect(late).toMatchObject({ error: overtaken });
  const headers = { 'idempotency-key': 'k', 'runfeed-offset': '2' };
  expect((await stack.api.post(`${runPath(a)}/events`, [delta('c')], headers)).body).toMatchObject(overtaken);
  expect(await at(1, 'b')).toEqual(stored(1, 2));
  // A batch without events passes over nothing.
  await at(9);
  expect(await at(4, 'e', 'f')).toEqual(stored(1, 3));
  for (const offset of [10, 12, 14, 16]) await at(offset, '.');
  expect(await at(0, 'a')).toMatchObject({ error: overtaken });
  expect(await stack.api.run(a)).toMatchObject({ text: 'bef....' });
});

test('text that is skipped for its offset gets a warning', async () => {
  const post = async (offset: number, text: string) => {
    const headers = { 'idempotency-key': 'k', 'runfeed-offset': String(offset), 'content-type': 'text/plain' };
    return (await stack.api.post(`${runPath(a)}/events?format=text`, text, headers)).body;
  };
  await post(0, 'Hello');
  expect((await post(6, ' you')).warnings).toBeUndefined();
  expect((await post(2, ' all')).warnings).toMatchObject([{ code: 'offset_repeated' }]);
});

test('own ids make a retry safe, and a key is not taken for other events', async () => {
  await stack.api.publish(b, delta('x'), { 'idempotency-key': 'k' });
  const batch = (text: string) => ({ run_id: b, idempotency_key: 'k', events: [delta(text)] });
  expect(await send([of(a, '1', { id: 'e' }), batch('x')])).toEqual({ [a]: stored(1, 1), [b]: stored(1, 1) });
  expect(await send([of(a, '1', { id: 'e' }), batch('y')])).toMatchObject({
    [a]: stored(1, 1),
    [b]: { error: { status: 422, code: 'idempotency_key_reused' } },
  });
});

test.each([
  [{ type: '' }, 'invalid_event', '"type"'],
  [{ events: [delta('x'), 7] }, 'invalid_event', 'Event 2 of the batch'],
  [{ events: {} }, 'invalid_request', '"events"'],
  [{ events: [], ofset: 1 }, 'invalid_request', '"ofset"'],
  [{ events: [], offset: 1 }, 'invalid_request', '"idempotency_key"'],
  [{ events: [], idempotency_key: 'k', offset: -1 }, 'invalid_request', '"offset"'],
  [{ events: [], options: { lables: {} } }, 'invalid_request', '"lables"'],
  [{ events: [], options: { max_duration: 0 } }, 'invalid_request', '"max_duration"'],
  [{ events: [short('ab')] }, 'invalid_event', '"texts"'],
  [{ events: [short(['a', 1])] }, 'invalid_event', '"texts[1]"'],
  [{ events: [short(['a'], { ids: [] })] }, 'invalid_event', '"ids"'],
  [{ events: [short(['a'], { times: [1e18] })] }, 'invalid_event', '"times[0]"'],
  [{ events: [short(['a'], { data: {} })] }, 'invalid_event', '"data"'],
  [{ events: [short(range(1, 999).map(String), { metadata: { m: 'm'.repeat(1e5) } })] }, 'request_too_large', 'limit'],
])('bad item %# refuses all of its run and no other', async (item, code, cause) => {
  expect(await send([of(a, '1'), { run_id: a, ...item }, of(b, 'x')])).toMatchObject({
    [a]: { error: { code, index: 1, detail: expect.stringContaining(cause) } },
    [b]: stored(1, 1),
  });
  expect(await exists(a)).toBe(false);
});

test('an ended run, an oversized event and a run outside the token are refused alone', async () => {
  const [ended, large] = [newRunId(), newRunId()];
  await stack.api.publish(ended, END);
  const api = stack.api.as(await stack.api.token({ run_ids: [a, ended, large], scopes: ['publish'] }));
  expect(await send([of(ended, '1'), of(large, 'x'.repeat(2 ** 24)), of(b, '1'), of(a, '1')], {}, api)).toMatchObject({
    [a]: stored(1, 1),
    [b]: { error: { status: 403 } },
    [ended]: { error: { status: 409, code: 'run_ended' } },
    [large]: { error: { status: 413, code: 'event_too_large' } },
  });
  expect(await exists(b)).toBe(false);
});

test('a refusal says what its run had stored before', async () => {
  expect(await send([{ run_id: a, events: [END] }, of(a, 'late')])).toMatchObject({
    [a]: { error: { code: 'run_ended', stored: stored(1, 1) } },
  });
});

test.each([
  ['{"type":"a"}', 'invalid_run_id'],
  ['{"run_id":7,"type":"a"}', 'invalid_run_id'],
  ['[null]', 'invalid_event'],
  ['{"run_id":', 'invalid_json'],
])('the line %s refuses the request, which stores nothing', async (line, code) => {
  const answer = await stack.api.post('/v1/events', ndjson([of(a, '1')]) + line);
  expect(answer).toMatchObject({ status: 400, body: { code, line: 2 } });
  expect(await exists(a)).toBe(false);
});

test('__proto__ is a run id like any other', async () => {
  expect(Object.entries(await send([of('__proto__', 'x')]))).toEqual([['__proto__', stored(1, 1)]]);
  expect(await textIn('__proto__')).toBe('x');
});

test('warnings and end=true belong to each run', async () => {
  const runs = await send([{ run_id: a, type: 'text_delta' }, of(b, 'x')], {}, stack.api, '?end=true');
  expect(runs[a].warnings).toMatchObject([{ code: 'unknown_type' }]);
  expect(runs[b]).toEqual({ ...stored(1, 2), run_status: 'completed' });
});

test("format= reads each run's plain events apart from the others', and leaves batches native", async () => {
  const native = newRunId();
  const recordsOf = (run_id: string, text: string) => [
    { run_id, type: 'TEXT_MESSAGE_START', messageId: 'm', role: 'assistant' },
    { run_id, type: 'TEXT_MESSAGE_CONTENT', messageId: 'm', delta: text },
    { run_id, type: 'TEXT_MESSAGE_END', messageId: 'm' },
  ];
  const [ofA, ofB] = [recordsOf(a, 'one'), recordsOf(b, 'two')];
  const mixed = ofA.flatMap((record, index) => [record, ofB[index]]);
  await send([...mixed, { run_id: native, events: [delta('three')] }], {}, stack.api, '?format=ag-ui');
  expect([await textIn(a), await textIn(b), await textIn(native)]).toEqual(['one', 'two', 'three']);
  expect(await stack.api.history(a, 'format=ag-ui')).toEqual(expect.arrayContaining(ofA));

  const unread = newRunId();
  await send(recordsOf(unread, 'four'), {}, stack.api, '?format=native');
  expect((await stack.api.history(unread)).map(({ type }) => type)).toEqual(ofA.map(({ type }) => type));
});

test.each([
  ['text', 'names no run'],
  ['xml', 'ag-ui'],
])('format=%s refuses the request, which stores nothing', async (format, cause) => {
  const answer = await stack.api.post(`/v1/events?format=${format}`, [of(a, '1')]);
  expect(answer).toMatchObject({ status: 400, body: { detail: expect.stringContaining(cause) } });
  expect(await exists(a)).toBe(false);
});

test("a publisher's webhook gets its batch, survives a retry, and is refused once the run has events", async () => {
  const receiver = await Receiver.start();
  try {
    await stack.api.publish(b, delta('secret'));
    const api = stack.api.as(await stack.api.token({ run_ids: [a, b], scopes: ['publish'] }));
    const options = { webhook: receiver.url };
    const items = [a, b].map((run_id) => ({ run_id, idempotency_key: 'k', options, events: [END] }));
    const runs = await send(items, {}, api);
    expect(runs).toMatchObject({ [a]: { webhook: { secret: expect.any(String) } }, [b]: { error: { status: 403 } } });
    receiver.secret = runs[a].webhook.secret;
    expect((await send(items, {}, api))[a]).toEqual({ ...stored(1, 1), webhook: { id: runs[a].webhook.id } });
    await until(() => receiver.arrivals.length > 0, 'a delivery');
  } finally {
    await receiver.close();
  }
});
