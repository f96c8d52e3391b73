import fc from 'fast-check';
import { draftFromJson, emptyRun, StoredEvent, Transcript } from '#libs/events';
import { parse, stringify } from './json.js';
import { reduce } from './reduce.js';

type Given = [type: string, data?: unknown, context?: Record<string, string>];
const numbered = (given: Given[]) =>
  given.map(([type, data = {}, context], at) => ({
    sequence: at + 1,
    id: `${at}`,
    run_id: 'r',
    type,
    data,
    context,
    timestamp: new Date(at * 1000).toISOString(),
  }));

const RUN = numbered([
  ['run.started'],
  ['message.received', { text: 'Hi' }],
  ['step.started', { name: 'plan' }],
  ['reasoning.delta', { text: 'Hm' }, { message_id: 'a' }],
  ['text.delta', { text: 'One' }, { message_id: 'a', block_id: '0' }],
  ['text.delta', { text: 'Two' }, { message_id: 'b' }],
  ['text.delta', { text: '. ' }, { message_id: 'a', block_id: '0' }],
  ['message.completed', { text: 'One. ' }, { message_id: 'a' }],
  ['message.completed', { text: '!' }, { message_id: 'c' }],
  ['tool.started', { tool_call_id: '1', name: 'search', arguments: 'x' }],
  ['tool.started', { tool_call_id: '2', name: 'search' }],
  ['tool.input.completed', { tool_call_id: '2', arguments: 'late' }],
  ['tool.output.delta', { tool_call_id: '1', text: 'so far' }],
  ['tool.completed', { tool_call_id: '1', name: 'search', result: 7 }],
  ['step.failed', { name: 'plan', error: 'no' }],
  ['progress', { progress: 0.5 }],
  ['file.created', { name: 'a.txt' }],
  ['input.requested', { request_id: 'q1' }],
  ['input.requested', { request_id: 'q2' }],
  ['input.provided', { request_id: 'q1' }],
  ['something.new', null],
  ['run.cancelled', { reason: 'Enough' }],
]);

test('shows a run under way, and closes what is open at its ending', () => {
  const view = reduce(emptyRun, RUN.slice(0, -1));
  expect(view).toMatchObject({
    status: 'running',
    text: 'One. Two!',
    reasoning: 'Hm',
    tools: [
      { id: '1', status: 'completed', input: 'x', output: 7, partial_output: 'so far', duration_ms: 4000 },
      { id: '2', status: 'running', input: 'late' },
    ],
    steps: [{ name: 'plan', status: 'failed', error: { message: 'no' } }],
    progress: { progress: 0.5 },
    files: [{ name: 'a.txt' }],
    questions: [{ request_id: 'q2' }],
  });
  expect(view.messages.filter(({ done }) => !done).map(({ text }) => text)).toEqual(['Two']);
  expect(reduce(view, RUN.at(-1)!)).toMatchObject({
    status: 'cancelled',
    reason: 'Enough',
    questions: [],
    tools: [{}, { status: 'cancelled' }],
  });
});

test('gives the same however events are grouped or repeated, and changes no earlier view', () => {
  const property = fc.property(fc.array(fc.nat(RUN.length)), (cuts) => {
    let view = emptyRun;
    for (const cut of [...cuts, RUN.length]) {
      const [before, copy] = [view, JSON.stringify(view)];
      view = reduce(view, RUN.slice(0, cut));
      expect(JSON.stringify(before)).toBe(copy);
    }
    expect(view).toEqual(reduce(emptyRun, RUN));
    expect(reduce(view, RUN)).toBe(view);
  });
  fc.assert(property, { seed: 1 });
});

test('integers of any size, and text that looks like one, survive a round trip', () => {
  const property = fc.property(fc.bigInt(), fc.jsonValue(), (big, value) => {
    const json = `{"n":${big},"s":":${big}\\"","v":${JSON.stringify(value)}}`;
    expect(stringify(parse(json))).toBe(json);
  });
  fc.assert(property, { seed: 2, numRuns: 500 });
});

test('agrees with the server on text, tools and usage, however events are grouped and the view is saved', () => {
  const type = fc.constantFrom(
    ...['text.delta', 'reasoning.delta', 'message.started', 'message.completed', 'reasoning.completed'],
    ...['tool.input.started', 'tool.input.delta', 'tool.input.completed', 'tool.started', 'tool.output.delta'],
    ...['tool.completed', 'tool.failed', 'message.received', 'llm.generation', 'turn.completed'],
  );
  const id = fc.constantFrom('a', 'b');
  const optional = { requiredKeys: [], noNullPrototype: true };
  const data = fc.record(
    {
      text: fc.constantFrom('', 'x', '[1', ']'),
      role: fc.constantFrom('user', 'assistant'),
      tool_call_id: id,
      name: id,
      arguments: fc.constantFrom('{"q":1}', { q: 2 }),
      result: fc.nat(),
      usage: fc.record({ input_tokens: fc.nat(9) }),
    },
    optional,
  );
  const context = fc.record({ message_id: id, block_id: id, turn_id: id }, optional);
  const run = fc.array(fc.tuple(type, data, context), { size: 'medium' });
  const property = fc.property(run, fc.integer({ min: 1, max: 5 }), (given, size) => {
    const events = numbered([...given, ['run.completed']]);
    const server = new Transcript();
    for (const event of events) server.add(new StoredEvent(event.sequence, draftFromJson('r', event).text));
    let view = emptyRun;
    for (let at = 0; at < events.length; at += size) {
      view = reduce(JSON.parse(JSON.stringify(view)), events.slice(at, at + size));
    }

    expect(view.usage).toEqual(server.usage);
    expect(view.tools.map(({ id, name, status, input = null }) => ({ id, name, status, input }))).toEqual(
      server.tools.map(({ output, ...tool }) => tool),
    );
    for (const field of ['text', 'reasoning'] as const) {
      expect(view[field]).toBe(server.joined(field));
      const shown = view.messages.flatMap((message) => (message.role === 'user' ? [] : [...message[field]]));
      expect(shown.sort()).toEqual([...view[field]].sort());
    }
  });
  fc.assert(property, { seed: 4, numRuns: 500 });
});
