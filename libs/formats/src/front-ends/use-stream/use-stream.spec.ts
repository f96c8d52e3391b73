import { FetchStreamTransport } from '@langchain/langgraph-sdk/react';
import { MessageTupleManager, StreamManager } from '@langchain/langgraph-sdk/ui';
import { Command } from '@langchain/langgraph';
import { graph } from '../../../../../test/browser/use-stream-graph.js';
import { langgraph } from '../../agents/langgraph/langgraph.js';
import { Translation } from '../../decode/translation.js';
import { Encoder } from '../../encode/encoder.js';
import { useStream } from './use-stream.js';

const event = (type, data = {}, context?) => ({ type, data, context });
const delta = (text, context?) => event('text.delta', { text }, context);
const call = (id) => event('tool.started', { tool_call_id: id, name: 'tide', arguments: { port: id } });
const result = (id) => event('tool.completed', { tool_call_id: id, name: 'tide', result: { at: 12 } });
const END = event('run.completed');

function stored(events, run_id = 'r') {
  return events.map((each, at) => {
    const envelope = { ...each, id: `e${at}`, run_id, sequence: at + 1, timestamp: '2026-03-01T12:00:00.000Z' };
    return { ...envelope, envelope, parts: envelope };
  });
}

function framesOf(events, { format = useStream, after = 0, reopens = false } = {}) {
  const encoder = new Encoder(format);
  const all = stored(events);
  // The encoder that writes is a restored copy, as it is for a reader with a cursor.
  const before = new Encoder(format);
  for (const each of all.slice(0, after)) before.skip(each);
  encoder.restore(before.snapshot());
  const opening = reopens ? encoder.reopening(after) : '';
  const rest = all.slice(after).map((each) => encoder.frames(each, 0, each === all.at(-1)));
  return opening + rest.join('');
}

/** What the SDK's own transport and state make of a body. */
async function shown(body) {
  const stream = new StreamManager(new MessageTupleManager(), { throttle: false });
  const transport = new FetchStreamTransport({ apiUrl: '', fetch: async () => new Response(body) });
  await stream.start((signal) => transport.stream({ signal }), {
    getMessages: (values) => values.messages ?? [],
    setMessages: (values, messages) => ({ ...values, messages }),
    initialValues: {},
    callbacks: {},
    onSuccess: () => undefined,
    onError: () => undefined,
  });
  const { messages, ...state } = stream.values;
  const lines = messages.map(({ type, content, tool_calls = [] }) =>
    [`${type}:${content}`, ...tool_calls.map(({ args }) => args.port)].join(' '),
  );
  return { lines, state, error: stream.error };
}

const step = (span_id) => event('step.started', { name: span_id }, { span_id });
const generation = event('llm.generation');
const RESULT = 'tool:{"at":12}';
const RUNS = {
  'tools between texts': [
    [event('message.received', { text: 'When?' }), delta('Look'), delta('ing'), call('a'), result('a'), delta('Noon')],
    ['human:When?', 'ai:Looking a', RESULT, 'ai:Noon'],
  ],
  'a completion that repeats its deltas': [
    [delta('Hi'), event('message.completed', { text: 'Hi' }), event('message.completed', { text: 'Whole' })],
    ['ai:Hi', 'ai:Whole'],
  ],
  'input in pieces': [
    [
      event('tool.input.started', { tool_call_id: 'a', name: 'tide' }),
      ...['{"port":', '"a"}'].map((text) => event('tool.input.delta', { tool_call_id: 'a', text })),
      call('a'),
      call('b'),
    ],
    ['ai: a b'],
  ],
  "one model call's tools, run in turn": [
    [generation, call('a'), result('a'), call('b'), result('b'), generation, call('c')],
    ['ai: a b', RESULT, RESULT, 'ai: c'],
  ],
  'model calls that are counted at their end': [
    [call('a'), generation, result('a'), call('b'), generation],
    ['ai: a', RESULT, 'ai: b'],
  ],
  'a retraction': [
    [delta('Kept '), step('s'), delta('wrong', { span_id: 's' }), call('a'), result('a')].concat(
      event('step.retracted', {}, { span_id: 's' }),
      delta('right'),
    ),
    ['ai:Kept ', 'ai:right'],
  ],
  'a takeover inside a message': [
    [delta('One '), event('checkpoint'), delta('lost'), event('run.resumed', { checkpoint_sequence: 2 }), delta('two')],
    ['ai:One two'],
  ],
} as Record<string, [unknown[], string[]]>;

describe.each(Object.entries(RUNS))('%s', (_, [events, lines]) => {
  test('shows the same from its chunks as from its last state', async () => {
    expect((await shown(framesOf(events))).lines).toEqual(lines);
    expect((await shown(framesOf([...events, END]))).lines).toEqual(lines);
  });

  test('resumes at every cursor, for a reader that appends and for a new one', async () => {
    const whole = framesOf([...events, event('heartbeat')]);
    for (let after = 1; after <= events.length; after++) {
      const more = [...events, event('heartbeat')];
      expect(framesOf(events.slice(0, after)) + framesOf(more, { after })).toBe(whole);
      expect((await shown(framesOf(more, { after, reopens: true }))).lines).toEqual(lines);
    }
  });
});

test('only the questions that are still open are interrupts', async () => {
  const ask = (request_id, fields) => event('input.requested', { request_id, kind: 'input', ...fields });
  const events = [
    event('state.updated', { state: { port: 'Oban' } }),
    ask('q1', { prompt: 'First?' }),
    event('input.provided', { request_id: 'q1' }),
    ask('q2', { prompt: 'Which?' }),
    ask('q3', { vendor: { value: { n: 1 } } }),
  ];
  const __interrupt__ = [
    { id: 'q2', value: 'Which?' },
    { id: 'q3', value: { n: 1 } },
  ];
  expect((await shown(framesOf(events))).state).toEqual({ port: 'Oban', __interrupt__ });
  expect((await shown(framesOf([...events, event('run.cancelled')]))).state).toEqual({ port: 'Oban' });
});

test('reviews of tool calls are one interrupt, whose decisions answer each', async () => {
  const open = ['a', 'b'].map((id) => ({ ...call(id).data, request_id: id, decisions: ['approve', 'reject'] }));
  const { lines, state } = await shown(framesOf(open.map((data) => event('input.requested', data))));
  expect(lines).toEqual(['ai: a b']);
  expect(state.__interrupt__).toMatchObject([{ value: { action_requests: [{ args: { port: 'a' } }, {}] } }]);
  const answer = (resume, questions = open) => useStream.answersIn!({ command: { resume } })!(questions, ['a']);
  const decisions = [{ type: 'approve' }, { type: 'reject' }];
  expect(answer({ decisions })).toEqual([
    ['a', decisions[0]],
    ['b', decisions[1]],
  ]);
  expect(() => answer(true)).toThrow('one for each of the 2 tool calls');
  expect(() => answer(true, [{ request_id: 'a' }, { request_id: 'b' }])).toThrow('by their ids');
  expect(answer(false, [{ request_id: 'a' }])).toEqual([['a', false]]);
});

test('a failure keeps the text so far', async () => {
  const logged = console.error;
  console.error = () => undefined;
  const failed = event('run.failed', { error: { name: 'ValueError', message: 'No port.' } });
  const page = await shown(framesOf([delta('Half'), failed])).finally(() => (console.error = logged));
  expect(page).toMatchObject({ lines: ['ai:Half'], error: { name: 'ValueError', message: 'No port.' } });
});

test("earlier runs and the request's message come first, even where ids repeat", async () => {
  const data = { messages: [{ type: 'ai', id: 'm', content: 'Before' }] };
  const format = useStream.answering!({ input: { messages: [{ role: 'user', content: 'More' }] } }).chat!.after([
    ['q', { data }],
  ]);
  const { lines } = await shown(framesOf([delta('Now', { message_id: 'm' })], { format }));
  expect(lines).toEqual(['ai:Before', 'human:More', 'ai:Now']);
});

test('the modes that were kept as they came are written as they came', () => {
  const frames = framesOf([event('langgraph.custom', { value: 'Half way' }, { namespace: 'agent:1' })]);
  expect(frames).toContain('event: custom|agent:1\nid: 1\ndata: "Half way"\n\n');
});

test('a piped graph shows what it does when served directly, at its interrupt and after the answer', async () => {
  const events = [];
  const step = async (input: () => unknown) => {
    const config = (thread_id) => ({ configurable: { thread_id }, streamMode: ['messages', 'values'] });
    const translation = new Translation(langgraph);
    for await (const record of await graph.stream(input(), config('piped'))) events.push(...translation.push(record));
    events.push(...translation.end());
    const direct = await shown(await graph.stream(input(), { ...config('direct'), encoding: 'text/event-stream' }));
    const piped = await shown(framesOf(events));
    for (const { state } of [direct, piped]) state.__interrupt__ &&= state.__interrupt__.map(({ value }) => value);
    expect(piped).toEqual(direct);
    return piped;
  };
  const paused = await step(() => ({ messages: [{ type: 'human', content: 'When?' }] }));
  expect(paused.state).toEqual({ calls: 1, __interrupt__: [{ question: 'Which day?', port: 'Oban' }] });
  events.push(event('input.provided', events.find(({ type }) => type === 'input.requested').data));
  const { lines } = await step(() => new Command({ resume: 'Monday' }));
  expect(lines).toEqual(['human:When?', 'ai:Looking. Oban', 'tool:noon on Monday', 'ai:At noon on Monday']);
});
