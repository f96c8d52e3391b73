import { HttpAgent } from '@ag-ui/client';
import { Decoder } from '#libs/formats';
import { bodyMemory, Claim } from '../limits/body-memory.js';
import { conversationOf } from './conversation.js';
import { pageBody } from './page-body.js';
import { RunMessages } from './run-messages.js';

function runOf(drafts: { type: string; data?: object }[], session = false) {
  const events = drafts.map((draft, at) => {
    const envelope = {
      run_id: 'r',
      id: `e${at}`,
      sequence: at + 1,
      timestamp: '2026-01-01T00:00:00Z',
      data: {},
      ...draft,
    };
    return { ...envelope, envelope, parts: envelope, text: JSON.stringify(envelope) };
  });
  const reads: number[][] = [];
  const runMessages = new RunMessages({
    async *pages(_, after, through) {
      reads.push([after, through]);
      yield { events: events.slice(after, through) as never, archived: false };
    },
  });
  async function read(format: string, last_sequence = events.length) {
    const run = { run_id: 'r', created_at: new Date(0), status: 'running' as const, last_sequence, session };
    const { messages } = conversationOf([{ run, contributions: await runMessages.outlines(run) }]);
    const claim = new Claim('default');
    const page = { format, messages, cursors: { next_after: null } };
    return JSON.parse(String(await pageBody(page, runMessages, claim).finally(() => claim.close()))).data;
  }
  return { read, reads };
}

const says = (text: string) => ({ type: 'text.delta', data: { text } });
const calls = (count: number, result: string) =>
  Array.from({ length: count }, (_, n) => [
    { type: 'tool.started', data: { tool_call_id: `c${n}`, name: 'look', arguments: { n } } },
    { type: 'tool.completed', data: { tool_call_id: `c${n}`, result } },
  ]).flat();

afterEach(() => expect(bodyMemory.used).toBe(0));

test('readers of a session share one pass, and only its last exchange is read again', async () => {
  const turn = (n: number) => [{ type: 'message.received', data: { text: `Q${n}` } }, says('A'), says(`${n}`)];
  const { read, reads } = runOf([1, 2, 3].flatMap(turn), true);
  const texts = async (through: number) => (await read('native', through)).map(({ text }) => text).join(' ');
  expect(await Promise.all([5, 5, 9, 9].map(texts))).toEqual([
    'Q1 A1 Q2 A',
    'Q1 A1 Q2 A',
    ...Array(2).fill('Q1 A1 Q2 A2 Q3 A3'),
  ]);
  expect(await texts(6)).toBe('Q1 A1 Q2 A2');
  expect(reads).toEqual([
    [0, 5],
    [3, 9],
    [3, 6],
  ]);
});

test('an answer with 10,000 tool calls has them all, and others are served meanwhile', async () => {
  let served = false;
  setImmediate(() => (served = true));
  const [{ parts }] = await runOf(calls(10_000, 'ok')).read('ai-sdk');
  expect([served, parts.length]).toEqual([true, 10_000]);
  expect(parts.at(-1)).toMatchObject({ toolCallId: 'c9999', input: { n: 9999 }, output: 'ok' });
});

test('large results are read whole if they fit in memory, and never keep the text from being read', async () => {
  const result = 'x'.repeat(100_000);
  const events = [...calls(120, result), says('Done')];
  const [{ parts }] = await runOf(events).read('ai-sdk');
  expect(parts.filter(({ output }) => output === result).length).toBe(120);
  const { capacity } = bodyMemory;
  Object.assign(bodyMemory, { capacity: 20_000_000 });
  try {
    const { read, reads } = runOf(events);
    await expect(read('ai-sdk')).rejects.toMatchObject({ code: 'request_too_large' });
    expect(reads).toHaveLength(1);
    expect(await read('native')).toMatchObject([{ text: 'Done' }]);
  } finally {
    Object.assign(bodyMemory, { capacity });
  }
});

describe('a takeover', () => {
  const CHECKPOINT = { type: 'checkpoint', data: { name: 'saved' } };
  const resumed = (checkpoint_sequence: number) => ({ type: 'run.resumed', data: { attempt: 2, checkpoint_sequence } });
  const asks = (text: string) => ({ type: 'message.received', data: { text } });
  const shown = ({ parts }) => parts.flatMap((part) => part.text ?? part.output ?? part.errorText ?? part.state ?? []);

  test.each([
    ['gets the outcome of the next attempt', calls(1, 'second'), ['second']],
    ['is interrupted if nothing takes it up', [], ['The call was interrupted.']],
  ])('a call that was open at the checkpoint %s', async (_, again, outcome) => {
    const [started, completed] = calls(1, 'first');
    const first = [started, CHECKPOINT, completed, says('Wrong')];
    const { read } = runOf([...first, resumed(2), ...again, { type: 'run.completed' }]);
    expect((await read('ai-sdk')).map(shown)).toEqual([outcome]);
  });

  test('a withdrawn call that is made again appears once, under its id', async () => {
    const { read } = runOf([...calls(1, 'first'), resumed(0), ...calls(1, 'second')]);
    const [{ parts }] = await read('ai-sdk');
    expect(parts.filter(({ toolCallId }) => toolCallId)).toMatchObject([{ toolCallId: 'c0', output: 'second' }]);
  });

  test.each([
    ['a whole message', { type: 'message.completed', data: { text: 'Right.' } }],
    ["the run's output", { type: 'run.completed', data: { output: 'Right.' } }],
  ])('%s is no repeat of withdrawn deltas', async (_, answer) => {
    const { read } = runOf([says('Wrong'), resumed(0), answer]);
    expect((await read('ai-sdk')).map(shown)).toEqual([['Right.']]);
  });

  test("it reaches a session's earlier exchanges, also those that were read before", async () => {
    const first = [asks('Q1'), says('A1'), CHECKPOINT, says(' wrong'), asks('Q2'), says('Wrong'), asks('Q3')];
    const { read } = runOf([...first, resumed(3), says('A3')], true);
    const texts = async (through?: number) => (await read('native', through)).map(({ text }) => text);
    expect(await texts(7)).toEqual(['Q1', 'A1 wrong', 'Q2', 'Wrong', 'Q3']);
    expect(await texts()).toEqual(['Q1', 'A1', 'Q2', 'Q3', 'A3']);
    expect((await read('ai-sdk')).flatMap(shown)).toEqual(await texts());
  });
});

describe('a message to the inbox', () => {
  const sent = (text: string) => ({ type: 'message.received', data: { text }, inbox: true });
  const took = (sequence: number) => ({ type: 'inbox.read', data: { sequence } });
  const END = { type: 'run.completed' };
  const marked = (text: string, read?: boolean | null) => (read === undefined ? text : `${text}:${read}`);
  const native = (messages) => messages.map(({ text, read }) => marked(text, read)).join(' ');
  const ui = (messages) =>
    messages.map(({ parts, metadata }) => marked(parts.map(({ text }) => text).join(''), metadata?.read)).join(' ');

  test.each([
    [
      'stands before what the agent then wrote',
      [says('a'), sent('1'), sent('2'), took(2), says('b')],
      '1:true ab 2:false',
    ],
    ['stays after an answer that did not go on', [says('a'), sent('1'), took(2), END], 'a 1:true'],
    ['is unread if it came during the last step', [took(0), says('a'), sent('1'), says('b'), END], 'ab 1:false'],
    ['is neither if the agent does not report', [says('a'), sent('1'), says('b'), END], 'ab 1:null'],
    [
      'is unread again after a takeover',
      [says('a'), sent('1'), took(2), { type: 'run.resumed', data: { checkpoint_sequence: 1 } }, says('b')],
      'ab 1:false',
    ],
  ])('%s', async (_, events, wanted) => {
    const { read } = runOf(events);
    expect([native(await read('native')), ui(await read('ai-sdk'))]).toEqual([wanted, wanted]);
  });

  test("may be read in a session's later exchange", async () => {
    const { read } = runOf([took(0), sent('1'), says('a'), sent('2'), took(4), says('b')], true);
    expect(native(await read('native', 4))).toBe('1:false a 2:false');
    expect(native(await read('native'))).toBe('1:true a 2:true b');
  });

  describe('in a chat of several runs', () => {
    const user = (id: string, sequence: number) => ({ id, role: 'user', sequence });
    const answer = (id: string, sequence: number, answers?: number) => ({ id, role: 'assistant', sequence, answers });
    const ids = (...runs: object[][]) =>
      conversationOf(runs.map((contributions) => ({ run: {}, contributions })) as never).messages.map(({ id }) => id);

    test('stands before an answer that its run continues', () => {
      expect(ids([user('q', 2), answer('a', 3)], [answer('a', 2, 5), user('steer', 5)])).toEqual(['q', 'steer', 'a']);
    });

    test('loses its answer when that is regenerated', () => {
      const first = [user('q', 2), answer('a', 3, 5), user('steer', 5)];
      expect(ids(first, [user('steer', 2), answer('b', 3)])).toEqual(['q', 'steer', 'b']);
    });
  });
});

test("a run that was published as AG-UI gives the messages that AG-UI's client builds", async () => {
  const ids = { threadId: 't', runId: 'r' };
  const given = [
    { id: 'located', role: 'tool', toolCallId: 'earlier', content: 'Oslo' },
    { id: 'u', role: 'user', content: [{ type: 'text', text: 'Weather?' }] },
  ];
  const records = [
    { type: 'RUN_STARTED', ...ids, input: { ...ids, messages: given, tools: [], context: [] } },
    { type: 'REASONING_MESSAGE_CHUNK', messageId: 'why', delta: 'Hm' },
    { type: 'TEXT_MESSAGE_CHUNK', messageId: 'a', delta: 'Look' },
    { type: 'TEXT_MESSAGE_CHUNK', delta: 'ing' },
    { type: 'TOOL_CALL_CHUNK', toolCallId: 'c', toolCallName: 'weather', parentMessageId: 'a', delta: '{}' },
    { type: 'TOOL_CALL_RESULT', toolCallId: 'c', messageId: 'result', content: '4' },
    { type: 'TEXT_MESSAGE_CHUNK', messageId: 'b', delta: 'Cold' },
    { type: 'RUN_FINISHED', ...ids },
  ];
  const body = records.map((record) => `data: ${JSON.stringify(record)}\n\n`).join('');
  const agent = new HttpAgent({ url: 'unused', fetch: () => Promise.resolve(new Response(body)) });
  await agent.runAgent();
  const decoder = new Decoder('ag-ui');
  const events = records.flatMap((record) => decoder.push(record)) as { type: string }[];
  expect(await runOf(events).read('ag-ui')).toEqual(agent.messages);

  const source = { format: 'ag-ui', type: 'RUN_STARTED', implied: true };
  const received = { type: 'message.received', data: { id: 'u', role: 'user', text: 'Weather?' }, source };
  expect(await runOf(events.toSpliced(1, 0, received)).read('ag-ui')).toEqual(agent.messages);
});

test("a native run's AG-UI messages lack what a takeover withdrew", async () => {
  const { read } = runOf([
    { type: 'message.received', data: { text: 'Q' } },
    ...calls(1, 'found'),
    { type: 'checkpoint', data: { name: 'looked' } },
    says('Wrong'),
    { type: 'run.resumed', data: { attempt: 2, checkpoint_sequence: 4 } },
    says('Right'),
  ]);
  expect(await read('ag-ui')).toMatchObject([
    { role: 'user', content: 'Q' },
    { role: 'assistant', toolCalls: [{ id: 'c0', function: { name: 'look', arguments: '{"n":0}' } }] },
    { role: 'tool', toolCallId: 'c0', content: 'found' },
    { role: 'assistant', content: 'Right' },
  ]);
});
