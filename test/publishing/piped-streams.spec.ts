import { readFileSync } from 'node:fs';
import { delta, newRunId, runPath } from '../support/api.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let runId: string;
let instances;
let sent = 0;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  instances = [stack.sse, await stack.start('sse')];
});
afterAll(() => stack.stop());
beforeEach(() => void (runId = newRunId()));

const fixture = (path: string) => readFileSync(`test/fixtures/streams/${path}`, 'utf8');
const recordsOf = (path: string) =>
  fixture(path)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
const FERRY = recordsOf('anthropic/ferry.ndjson');

function itemsOf(records: unknown[], fields = {}, end = {}) {
  const items = [...records.map((record) => ({ record })), { end: true, ...end }];
  return items.map((item, index) => ({ stream: 's', index, ...fields, ...item }));
}

/** To each instance in turn. */
async function send(offset: number, events: unknown[], replay?: unknown, run_id = runId) {
  const answer = await instances[sent++ % 2].api.post('/v1/events', [
    { run_id, idempotency_key: 'k', offset, events, replay },
  ]);
  return answer.body.runs[run_id];
}

/** Without the ids that are made from the run's. */
const contents = async (id: string) =>
  (await stack.api.history(id)).map(({ type, data }) =>
    JSON.stringify({ type, data }).replace(/\b(msg|call|source|turn)_[\w-]{12}\d+_/g, '$1_'),
  );

test.each([
  'anthropic/ferry.ndjson',
  'openai-chat/tide.ndjson',
  'openai-responses/tide.ndjson',
  'gemini/tide.ndjson',
  'ollama/tide.ndjson',
  'claude-code/ferry.ndjson',
  'codex/ferry.ndjson',
])('%s is stored once although every answer is lost', async (path) => {
  const [format, name] = path.split('/');
  const items = itemsOf(recordsOf(path), { format });
  const whole = newRunId();
  const { streams } = await send(0, itemsOf(recordsOf(path)), undefined, whole);
  const { text } = JSON.parse(fixture(`${format}/expected.json`))[name];
  expect(streams.s.error).toBeUndefined();
  expect(streams.s.text.replace(/\s/g, '')).toBe(text.replace(/\s/g, ''));

  let last;
  for (let at = 0; at < items.length; at += 2) {
    expect((await send(at, items.slice(at, at + 1))).error).toBeUndefined();
    const longer = items.slice(at, at + 2);
    last = await send(at, longer, at % 4 ? items.slice(0, at) : undefined);
    expect(last.error).toBeUndefined();
  }
  expect(last.streams).toEqual(streams);
  expect(await contents(runId)).toEqual(await contents(whole));
  expect((await stack.api.get(runPath(runId))).body.status).toBe('running');
});

test("records keep their place among the run's events, and take the item's context and time", async () => {
  const fields = { format: 'text', context: { span_id: 'a' }, metadata: { n: 1 }, timestamp: 1770000000000 };
  const [first, second, end] = itemsOf(['a', 'c'], fields);
  const events = [first, { type: 'text.delta', texts: ['b', 'B'] }, second, end, delta('d')];
  await send(0, events.slice(0, 2));
  expect((await send(0, events)).streams).toEqual({ s: { text: 'ac' } });
  await send(6, [delta('e')]);
  const deltas = (await stack.api.history(runId)).filter(({ type }) => type === 'text.delta');
  expect(deltas.map(({ data }) => data.text).join('')).toBe('abBcde');
  expect(deltas[3]).toMatchObject({ context: { span_id: 'a' }, metadata: { n: 1 } });
  expect(Date.parse(deltas[3].timestamp)).toBe(fields.timestamp);
});

test('a stream that nobody holds is replayed in parts, which may be repeated', async () => {
  const items = itemsOf([...'abcde'], { format: 'text' });
  expect((await send(4, items.slice(4))).error).toMatchObject({ status: 409, code: 'replay_needed', stream: 's' });
  for (const part of [items.slice(0, 2), items.slice(2, 3), items.slice(2, 3)])
    expect((await send(4, [], part)).error).toBeUndefined();
  expect((await send(4, items.slice(4))).error).toMatchObject({ code: 'replay_needed' });
  expect((await send(4, items.slice(4), items.slice(3, 4))).streams).toEqual({ s: { text: 'abcde' } });
  expect((await send(4, items.slice(4))).streams).toEqual({ s: { text: 'abcde' } });
});

test('records and texts larger than a NATS message pass between instances', async () => {
  const texts = ['a', 'é'.repeat(1_200_000), 'c'];
  const items = itemsOf(texts, { format: 'text' });
  let last;
  for (const [at, item] of items.entries()) last = await send(at, [item]);
  expect(last.streams.s.text === texts.join('')).toBe(true);
});

test('a late batch that gives no event does not make the next retry a repeat', async () => {
  const [ping] = itemsOf([{ type: 'ping' }], { format: 'anthropic' });
  await send(0, [ping]);
  await send(1, [delta('once')]);
  await send(0, [ping]);
  await send(1, [delta('once')]);
  expect(await stack.api.history(runId)).toHaveLength(1);
});

test.each([
  ['broke off', itemsOf(FERRY.slice(0, 4)), { code: 'stream_incomplete' }],
  ['was cut', itemsOf(FERRY.slice(0, 4), {}, { error: { message: 'Reset' } }), { message: 'Reset' }],
  ['is empty', itemsOf([], { format: 'gemini' }), { code: 'stream_incomplete' }],
  ['was refused', itemsOf([{ error: { message: 'Busy', code: 'busy' } }]), { message: 'Busy', code: 'busy' }],
  ['is of another format', itemsOf(FERRY, { format: 'gemini' }), { message: expect.stringContaining('anthropic') }],
  ['is of no format', itemsOf([{ a: 1 }]), { code: 'invalid_event' }],
  ['holds a number', itemsOf([7], { format: 'anthropic' }), { code: 'invalid_event' }],
])('the answer says that a stream %s, and the run goes on', async (_, items, error) => {
  expect((await send(0, items)).streams.s.error).toMatchObject(error);
  expect((await send(items.length, [delta('on')])).error).toBeUndefined();
});

test.each([
  [{ index: -1 }, '"index"'],
  [{ format: 'dockrion' }, '"format"'],
  [{ end: true }, 'either'],
  [{ context: 'x' }, '"context"'],
  [{ records: [] }, 'no field'],
])('the item %j is refused', async (fields, detail) => {
  const { error } = await send(0, [delta('a'), { stream: 's', index: 0, record: {}, ...fields }]);
  expect(error).toMatchObject({ status: 400, event_index: 1, detail: expect.stringContaining(detail) });
});
