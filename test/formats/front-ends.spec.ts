/* eslint-disable @typescript-eslint/no-explicit-any -- the chat state is a loose stand-in for React */
import { HttpAgent } from '@ag-ui/client';
import { AbstractChat, DefaultChatTransport } from 'ai';
import { delta, newRunId, runPath } from '../support/api.js';
import { ANSWER, FOREIGN_RUNS } from '../support/foreign-runs.js';
import { FRONT_END_RUNS } from '../support/front-end-runs.js';
import { until } from '../support/servers.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

const END = { type: 'run.completed' };
const ENDINGS = {
  completed: END,
  failed: { type: 'run.failed', data: { error: { message: 'why', code: 429 } } },
  cancelled: { type: 'run.cancelled' },
};
const NATIVE = [
  { type: 'step.started', data: { name: 'plan' } },
  { type: 'reasoning.delta', data: { text: 'hm' } },
  delta('Hel'),
  { type: 'tool.started', data: { name: 'search' } },
  delta('lo'),
];
const RUNS = [
  { format: 'native', records: NATIVE },
  ...[...FOREIGN_RUNS, ...FRONT_END_RUNS].map(({ format, records, types }) => ({
    format,
    records: records.filter((_, at) => !/^run\.(completed|failed|cancelled)$/.test(types[at])),
  })),
];

let stack: Stack;
beforeAll(async () => {
  stack = await startStack({ env: { RUNFEED_HEARTBEAT_INTERVAL: '1' } });
});
afterAll(() => stack.stop());

/** What `useChat` wraps, without React. */
class Chat extends AbstractChat<any> {
  constructor(id, { messages = [], secret = API_KEY, url = stack.url } = {}) {
    const state: any = {
      status: 'ready',
      messages,
      pushMessage: (message) => (state.messages = [...state.messages, message]),
      replaceMessage: (at, message) => (state.messages = state.messages.with(at, message)),
      snapshot: (value) => structuredClone(value),
    };
    const headers = { authorization: `Bearer ${secret}` };
    super({ id, state, transport: new DefaultChatTransport({ api: `${url}/v1/chats`, headers }) });
  }

  get parts() {
    return this.messages.flatMap(({ parts }) => parts);
  }

  get text() {
    return this.parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
  }
}

function watch(run, url = stack.url) {
  const headers = { authorization: `Bearer ${API_KEY}` };
  const agent = new HttpAgent({ url: `${url}${runPath(run)}/stream?format=ag-ui`, headers, threadId: 'thread' });
  const events = [];
  const done = agent.runAgent({ runId: 'asked' }, { onEvent: ({ event }) => void events.push(event) });
  const text = () => agent.messages.map(({ role, content }) => (role === 'assistant' && content) || '').join('');
  return { agent, events, done, text };
}

async function begin(events: unknown = delta('Hel'), { format = 'native', label = 'chat', more = {} } = {}) {
  const [run, chatId] = [newRunId(), newRunId()];
  await stack.api.post('/v1/runs', { run_id: run, labels: { [label]: chatId, ...more } });
  await stack.api.publish(run, events, {}, `?format=${format}`);
  return { run, chatId };
}

async function chatStatus(chatId, api = stack.api) {
  const reader = await api.open(`/v1/chats/${encodeURIComponent(chatId)}/stream`);
  await reader.close();
  return reader.response.status;
}

describe.each(RUNS)('a run published as $format', ({ format, records }) => {
  test.each(Object.keys(ENDINGS))('reaches both clients when it has %s with things open', async (ending) => {
    const { run, chatId } = await begin(records, { format });
    const [chat, { events, done, text }] = [new Chat(chatId), watch(run)];
    const resumed = chat.resumeStream();
    await until(() => chat.text === ANSWER && text() === ANSWER);
    await stack.api.publish(run, [
      { type: 'step.started', data: { name: 'last' } },
      { type: 'tool.started', data: { tool_call_id: 'open', name: 'last' } },
      { type: 'tool.input.delta', data: { tool_call_id: 'open', text: '{"q":' } },
      delta('!', { context: { message_id: 'open' } }),
      ENDINGS[ending],
    ]);
    await Promise.all([resumed, done]);

    expect([chat.text, text()]).toEqual([`${ANSWER}!`, `${ANSWER}!`]);
    expect(chat.messages).toHaveLength(1);
    expect(chat.error?.message).toBe(ending === 'failed' ? 'why' : undefined);
    const ids = { threadId: 'thread', runId: 'asked' };
    expect(events[0]).toMatchObject({ type: 'RUN_STARTED', ...ids });
    const { timestamp, ...last } = events.at(-1);
    expect(last).toEqual(
      {
        completed: { type: 'RUN_FINISHED', ...ids },
        failed: { type: 'RUN_ERROR', message: 'why', code: '429' },
        cancelled: { type: 'RUN_FINISHED', ...ids, outcome: { type: 'cancelled' } },
      }[ending],
    );
  });

  test('can be read by HttpAgent through any filter', async () => {
    const { run } = await begin(records, { format });
    await stack.api.publish(run, END);
    for (const filter of ['preset=chat', 'types=tool.completed,step.completed', 'exclude=message.*,tool.started']) {
      const url = `${stack.url}${runPath(run)}/stream?${filter}`;
      const types = [];
      await new HttpAgent({ url, headers: { authorization: `Bearer ${API_KEY}` } }).runAgent(
        {},
        { onEvent: ({ event }) => void types.push(event.type) },
      );
      expect(types.at(-1)).toBe('RUN_FINISHED');
    }
  });
});

test('a refresh in mid-message gives the exact text, once', async () => {
  const { run, chatId } = await begin([delta('Hel'), delta('lo\0\u2028')], { label: 'chat_id' });
  const before = new Chat(chatId);
  const first = before.resumeStream();
  await until(() => before.text === 'Hello\0\u2028');
  await before.stop();
  await first;
  await stack.api.publish(run, delta(' wor'));

  const after = new Chat(chatId, { messages: structuredClone(before.messages) });
  const resumed = after.resumeStream();
  await until(() => after.text.endsWith('wor'));
  await stack.api.publish(run, [delta('ld'), END]);
  await resumed;
  expect(after.messages).toMatchObject([{ id: run, parts: [{ text: 'Hello\0\u2028 world', state: 'done' }] }]);
  expect(await chatStatus(chatId)).toBe(204);
});

test('a chat is its newest running run, or the run of its name', async () => {
  const { run, chatId } = await begin();
  const next = newRunId();
  await stack.api.post('/v1/runs', { run_id: next, labels: { chat: chatId } });
  await stack.api.publish(next, delta('next'));
  const reader = await stack.api.open(`/v1/chats/${chatId}/stream`);
  expect(reader.response.headers.get('x-vercel-ai-ui-message-stream')).toBe('v1');
  await stack.api.post(`${runPath(next)}/cancel`, { reason: 'enough' });
  const events = await reader.done;
  expect([events[0], events.at(-1)]).toEqual([
    { type: 'start', messageId: next },
    { type: 'abort', reason: 'enough' },
  ]);
  expect(reader.raw).toMatch(/data: \[DONE\]\n\n$/);
  const odd = ['unknown', '\0', 'x'.repeat(500)];
  expect(await Promise.all([run, ...odd].map((id) => chatStatus(id)))).toEqual([200, 204, 204, 204]);
});

test("a token cannot tell somebody else's chat from none", async () => {
  const [own, other] = await Promise.all(['ann', 'bob'].map((user) => begin(delta('a'), { more: { user } })));
  for (const grant of [{ run_id: own.run }, { labels: { user: 'ann' } }, { labels: { chat: own.chatId } }]) {
    const api = stack.api.as(await stack.api.token(grant));
    const asked = [own.chatId, other.chatId, other.run, 'unknown'];
    expect(await Promise.all(asked.map((id) => chatStatus(id, api)))).toEqual([200, 204, 204, 204]);
  }
  const publisher = await stack.api.token({ run_id: own.run, scopes: ['publish'] });
  expect(await chatStatus(own.chatId, stack.api.as(publisher))).toBe(403);
  expect(await chatStatus(own.chatId, stack.api.as(undefined))).toBe(401);
});

test.each([
  ['?format=ai-sdk', {}, /Only format=ag-ui/],
  ['', [], /JSON object/],
  ['', { runId: 1 }, /"runId" must be a string/],
  ['', delta('a'), /Publish events to/],
])('POST to a stream%s refuses %j', async (query, body, detail) => {
  const { status, body: problem } = await stack.api.post(`${runPath('any')}/stream${query}`, body);
  expect([status, problem.detail]).toEqual([400, expect.stringMatching(detail)]);
});

test('neither client takes a server that stops for a finished answer', async () => {
  const { run, chatId } = await begin();
  const { url, process } = await stack.start('sse');
  const [chat, { events, done, text }] = [new Chat(chatId, { url }), watch(run, url)];
  const resumed = chat.resumeStream();
  await until(() => chat.text === 'Hel' && text() === 'Hel');
  await Promise.all([process.stop(), resumed, done]);
  expect(chat.error?.message).toMatch(/before the run ended/);
  expect(events.at(-1)).toMatchObject({ type: 'RUN_ERROR', code: 'stream_interrupted' });
});

test('without a persister, a chat that cannot be looked up is not called idle', async () => {
  await stack.apps.persister.process.stop();
  const { run, chatId } = await begin();
  expect([await chatStatus(chatId), await chatStatus(run)]).toEqual([503, 200]);
});
