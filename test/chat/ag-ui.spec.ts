// The right answers come from @ag-ui/client, which reads the same events directly.
import { HttpAgent } from '@ag-ui/client';
import { jest } from '@jest/globals';
import { delta, newRunId, runPath } from '../support/api.js';
import { API_KEY, startStack, type Stack } from '../support/stack.js';

let stack: Stack;
beforeAll(async () => {
  // The client warns of every older event that it translates.
  jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  stack = await startStack({ apps: ['sse'] });
});
afterAll(() => stack.stop());

const IDS = { threadId: 't', runId: 'r' };
const message = (messageId, role, ...deltas) => [
  { type: 'TEXT_MESSAGE_START', messageId, role },
  ...deltas.map((delta) => ({ type: 'TEXT_MESSAGE_CONTENT', messageId, delta })),
  { type: 'TEXT_MESSAGE_END', messageId },
];
const chunks = (messageId, role, first, ...rest) => [
  { type: 'TEXT_MESSAGE_CHUNK', messageId, role, delta: first },
  ...rest.map((delta) => ({ type: 'TEXT_MESSAGE_CHUNK', delta })),
];
const snapshot = (...messages) => ({
  type: 'MESSAGES_SNAPSHOT',
  messages: messages.map(([id, role, content, more]) => ({ id, role, content, ...more })),
});
const interleaved = (one, other) => one.flatMap((event, at) => [event, other[at]]);
const HI = ['u', 'user', 'Hi'];
const FOUR = message('a', 'assistant', 'Fo', 'ur.');
const THINKING = [
  { type: 'THINKING_START' },
  { type: 'THINKING_TEXT_MESSAGE_START' },
  ...['Look ', 'it up.'].map((delta) => ({ type: 'THINKING_TEXT_MESSAGE_CONTENT', delta })),
  { type: 'THINKING_TEXT_MESSAGE_END' },
  { type: 'THINKING_END' },
];
const CALL = [
  { type: 'TOOL_CALL_START', toolCallId: 'c', toolCallName: 'add' },
  ...['{"a":', '2}'].map((delta) => ({ type: 'TOOL_CALL_ARGS', toolCallId: 'c', delta })),
  { type: 'TOOL_CALL_END', toolCallId: 'c' },
  { type: 'TOOL_CALL_RESULT', toolCallId: 'c', messageId: 'cr', content: '4' },
];
const LISTED_CALL = [
  [
    'c',
    'assistant',
    '',
    { toolCalls: [{ id: 'c', type: 'function', function: { name: 'add', arguments: '{"a":2}' } }] },
  ],
  ['cr', 'tool', '4', { toolCallId: 'c' }],
];
const RUNS: Record<string, object[]> = {
  'a system message': [...message('s', 'system', 'Be brief. '), ...FOUR],
  'a developer message in chunks': [
    ...chunks('s', 'developer', 'Be ', 'brief. '),
    ...chunks('a', undefined, 'Fo', 'ur.'),
  ],
  'messages of several roles at once': [
    ...interleaved(message('u1', 'user', 'Hi'), message('s', 'system', 'Be brief. ')),
    ...FOUR,
  ],
  "a user's message in chunks": [...chunks('u', 'user', 'H', 'i'), ...FOUR],
  'the older thinking events': [...THINKING, ...FOUR],
  'steps, reasoning and a tool': [
    { type: 'STEP_STARTED', stepName: 'plan' },
    { type: 'REASONING_START', messageId: 'p' },
    { type: 'REASONING_MESSAGE_START', messageId: 'r', role: 'reasoning' },
    { type: 'REASONING_MESSAGE_CONTENT', messageId: 'r', delta: 'Hm.' },
    { type: 'REASONING_MESSAGE_END', messageId: 'r' },
    { type: 'REASONING_END', messageId: 'p' },
    ...CALL,
    ...FOUR,
    { type: 'STEP_FINISHED', stepName: 'plan' },
  ],
  'chunks of reasoning, a tool and a subagent': [
    { type: 'REASONING_MESSAGE_CHUNK', messageId: 'r', delta: 'H' },
    { type: 'REASONING_MESSAGE_CHUNK', delta: 'm.' },
    { type: 'SUBAGENT_STARTED', subagentRunId: 's', name: 'adder' },
    { type: 'TEXT_MESSAGE_CHUNK', messageId: 'a', delta: 'Fo' },
    { type: 'TOOL_CALL_CHUNK', subagentRunId: 's', toolCallId: 'c', toolCallName: 'add', delta: '{"a":' },
    { type: 'TEXT_MESSAGE_CHUNK', delta: 'ur.' },
    { type: 'TOOL_CALL_CHUNK', delta: '2}' },
    { type: 'SUBAGENT_FINISHED', subagentRunId: 's' },
  ],
  'only a snapshot': [snapshot(['u0', 'user', 'Hello'], ['a0', 'assistant', 'Old.'], HI, ['a', 'assistant', 'Four.'])],
  'a snapshot with reasoning and a tool, twice': Array(2).fill(
    snapshot(HI, ['r', 'reasoning', 'Hm.'], ...LISTED_CALL, ['a', 'assistant', 'Four.']),
  ),
  'a snapshot of what was streamed, and more': [
    ...message('u', 'user', 'Hi'),
    ...CALL,
    ...FOUR,
    snapshot(HI, ...LISTED_CALL, ['a', 'assistant', 'Four. Yes.'], ['b', 'assistant', 'Four.']),
  ],
  'a snapshot under other ids': [...FOUR, snapshot(HI, ['other', 'assistant', 'Four.'])],
};

const whole = (events, ending = {}) => [
  { type: 'RUN_STARTED', ...IDS },
  ...events,
  { type: 'RUN_FINISHED', ...IDS, ...ending },
];

async function publish(events, format = 'ag-ui') {
  const run = newRunId();
  await stack.api.publish(run, events, {}, `?format=${format}`);
  return run;
}

async function read(agent: HttpAgent) {
  const events = [];
  await agent.runAgent({}, { onEvent: ({ event }) => void events.push(event) });
  const messages = agent.messages;
  const own = messages.slice(messages.findLastIndex(({ role }) => role === 'user') + 1);
  const said = (by) => own.map(({ role, content }) => (role === by && content) || '').join('');
  const tools = own
    .flatMap((each) => (each.role === 'assistant' && each.toolCalls) || [])
    .map(({ id, function: called }) => ({ id, name: called.name, input: JSON.parse(called.arguments) }));
  // It makes up the ids of the older thinking events.
  const stable = messages.map((each) => (each.role === 'reasoning' ? { ...each, id: '' } : each));
  return { events, messages: stable, meaning: { text: said('assistant'), reasoning: said('reasoning'), tools } };
}

function directly(events) {
  const body = events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('');
  const headers = { 'content-type': 'text/event-stream' };
  return read(new HttpAgent({ url: 'unused', fetch: () => Promise.resolve(new Response(body, { headers })) }));
}

function relayed(run, query = '') {
  const headers = { authorization: `Bearer ${API_KEY}` };
  return read(new HttpAgent({ url: `${stack.url}${runPath(run)}/stream?${query}`, headers }));
}

describe.each(Object.entries(RUNS))('a run with %s', (_, content) => {
  const events = whole(content);

  test('means what it does to HttpAgent', async () => {
    const [run, direct] = await Promise.all([publish(events), directly(events)]);
    expect(direct.meaning.text).toContain('Four.');
    expect(await stack.api.run(run)).toMatchObject(direct.meaning);
    expect((await relayed(run)).messages).toEqual(direct.messages);
    expect(await stack.api.history(run, 'format=ag-ui')).toEqual(
      events.map((event) => (event.runId ? { ...event, runId: run } : event)),
    );
    const parts = await (await stack.api.stream(run, 'format=ai-sdk')).done;
    expect(parts.map((part) => (part.type === 'text-delta' ? part.delta : '')).join('')).toBe(direct.meaning.text);
  });

  test('can be read from any cursor, by a new client and by one that appends', async () => {
    const run = await publish(events);
    const all = await stack.api.stream(run, 'format=ag-ui');
    await all.done;
    for (const [at, { id }] of all.frames.slice(0, -1).entries()) {
      const rest = await stack.api.stream(run, 'format=ag-ui', { 'last-event-id': id });
      expect(await rest.done).toEqual(all.events.slice(at + 1));
      expect((await relayed(run, `after=${id}`)).events.at(-1).type).toBe('RUN_FINISHED');
    }
  });

  test.each(['types=TEXT_MESSAGE_CONTENT', 'types=reasoning.delta'])('can be read with %s', async (filter) => {
    const { events: got, meaning } = await relayed(await publish(events), filter);
    expect(got.at(-1).type).toBe('RUN_FINISHED');
    expect(meaning.text).not.toContain('brief');
  });
});

test('a new client gets the rest of a text, and the whole of a tool call', async () => {
  const run = await publish(whole([...CALL, ...FOUR]));
  expect((await relayed(run, 'after=3')).meaning).toMatchObject({ text: 'Four.', tools: [{ input: { a: 2 } }] });
  expect((await relayed(run, 'after=8')).meaning).toMatchObject({ text: 'ur.', tools: [] });
});

test("a user's message in chunks is received whole", async () => {
  const history = await stack.api.history(await publish(whole(RUNS["a user's message in chunks"])));
  expect(history.filter(({ type }) => type === 'message.received')).toMatchObject([{ data: { text: 'Hi' } }]);
});

test('a snapshot in a later request does not repeat the answer', async () => {
  const run = await publish(whole(FOUR).slice(0, -1));
  await stack.api.publish(run, whole([snapshot(HI, ['a', 'assistant', 'Four.'])]).slice(1), {}, '?format=ag-ui');
  expect((await stack.api.run(run)).text).toBe('Four.');
});

test('each interrupt is a question, and still reaches HttpAgent', async () => {
  const interrupts = [
    { id: 'i1', reason: 'input_required', message: 'Which city?' },
    { id: 'i2', reason: 'tool_call', toolCallId: 'c' },
  ];
  const events = whole(CALL.slice(0, -1), { outcome: { type: 'interrupt', interrupts } });
  const run = await publish(events);
  expect((await stack.api.history(run, 'types=input.requested')).filter(({ data }) => data.request_id)).toMatchObject([
    { data: { request_id: 'i1', kind: 'input', prompt: 'Which city?' } },
    { data: { request_id: 'i2', kind: 'approval', tool_call_id: 'c' } },
  ]);
  expect((await relayed(run)).events.at(-1).outcome).toEqual((await directly(events)).events.at(-1).outcome);
});

test('thinking that is open when the run is cancelled is closed', async () => {
  const run = await publish(whole(THINKING).slice(0, 4));
  await stack.api.post(`${runPath(run)}/cancel`, {});
  const { events, meaning } = await relayed(run);
  expect([events.at(-1).outcome, meaning.reasoning]).toEqual([{ type: 'cancelled' }, 'Look ']);
});

test('a retraction ends the message and is announced, and the retry is a new message', async () => {
  const step = (type) => ({ type, data: { name: 'model' } });
  const retry = { type: 'message.completed', data: { text: 'Right.' } };
  const native = [step('step.started'), delta('Wrong'), step('step.retracted'), retry, { type: 'run.completed' }];
  const { events, messages } = await relayed(await publish(native, 'native'));
  expect(messages.map(({ content }) => content)).toEqual(['Wrong', 'Right.']);
  expect(events.slice(4, 6)).toMatchObject([
    { type: 'TEXT_MESSAGE_END' },
    { type: 'CUSTOM', name: 'step.retracted', value: { name: 'model' } },
  ]);
});
