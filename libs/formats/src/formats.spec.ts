import fc from 'fast-check';
import {
  draftFromJson,
  joinDeltas,
  NATIVE_TYPES,
  parseJson,
  StoredEvent,
  stringifyJson,
  Transcript,
} from '#libs/events';
import { ANSWER, FOREIGN_RUNS } from '../../../test/support/foreign-runs.js';
import { FRONT_END_RUNS } from '../../../test/support/front-end-runs.js';
import { Decoder, Encoder, formatNamed, FORMATS } from './index.js';

const NAMES = FORMATS.map(({ name }) => name);
const END = { type: 'run.completed' };
const delta = (text, context?) => ({ type: 'text.delta', data: { text }, context });
const whole = (text) => ({ type: 'message.completed', data: { text } });
const runOf = (name) => FOREIGN_RUNS.find(({ format }) => format === name);
const typesOf = (events) => events.map(({ type }) => type);

function publish(format, records) {
  const decoder = new Decoder(format);
  const events = [...records.flatMap((record) => decoder.push(parseJson(stringifyJson(record)))), ...decoder.end()];
  return events.map((event, at) => new StoredEvent(at + 1, draftFromJson('run', event).text));
}

function exactly(format, events, filter?) {
  const encoder = new Encoder(formatNamed(format), filter);
  return parseJson(stringifyJson(events.flatMap((event) => encoder.records(event))));
}

const read = (format, events, filter?) => JSON.parse(stringifyJson(exactly(format, events, filter)));

function transcribed(events) {
  const transcript = new Transcript();
  events.forEach((event) => transcript.add(event));
  return transcript.joined('text');
}

/** What a plain client of each format shows as the answer. */
const SHOWN = {
  dockrion: (r) => (r.type === 'token' ? r.content : ''),
  everruns: (r) => (r.type === 'output.message.completed' ? r.data.message.content[0].text : ''),
  agenticstar: (r) => (r.event_type === 'final_result' ? r.message : ''),
  powabase: (r) => (r.event === 'chunk' ? r.content : ''),
};
const shown = (format, records) =>
  SHOWN[format] ? records.map(SHOWN[format]).join('') : transcribed(publish(format, records));

describe.each([...FOREIGN_RUNS, ...FRONT_END_RUNS])('$format', ({ format, types, records }) => {
  test('means native events', () => {
    const events = publish(format, records);
    expect(typesOf(events)).toEqual(types);
    expect(transcribed(events)).toBe(ANSWER);
    for (const { type, envelope } of events) {
      if (type.startsWith('input.')) expect(envelope.data.request_id).toEqual(expect.any(String));
      if (type.startsWith('tool.') && !type.endsWith('.delta')) expect(envelope.data.name).toEqual(expect.any(String));
      if (type.endsWith('.failed')) expect(envelope.data.error.message).toEqual(expect.any(String));
    }
  });

  test('comes back as it was', () => expect(read(format, publish(format, records))).toEqual(records));

  test('is recognised', () => expect(read(format, publish(undefined, records))).toEqual(records));

  test('stays native when its envelopes are published again', () => {
    const envelopes = publish(format, records).map(({ envelope }) => envelope);
    expect(publish(undefined, envelopes).map(({ envelope }) => envelope)).toEqual(envelopes);
  });

  test("keeps no copy of a delta's text", () => {
    for (const { type, envelope } of publish(format, records)) {
      if (type === 'text.delta') expect(stringifyJson(envelope.source)).not.toMatch(/Hel|"lo"|accumulated|2026/);
    }
  });

  test.each(NAMES.filter((name) => name !== format))('gives a reader of %s the answer once', (other) => {
    expect(shown(other, read(other, publish(format, records)))).toBe(ANSWER);
  });

  test('comes back with any field missing, null or strange', () => {
    // A record on its own would be put between the brackets that its client needs.
    const unframed = { ...formatNamed(format), framing: undefined };
    const ours =
      /^(id|type|event|event_type|run_id|runId|messageId|session_id|execution_id|sequence|sequence_id|ts|timestamp|progress)$/;
    const strange = fc.oneof(
      fc.constantFrom(
        undefined,
        null,
        '',
        '\0\ud800',
        ...['9007199254740993', '1.0', '{"__proto__":{"a":1}}'].map((json) => parseJson(json)),
      ),
      fc.jsonValue({ maxDepth: 2 }),
    );
    const usable = records.filter(({ data }) => data?.accumulated === undefined);
    const change = fc.constantFrom(...usable).chain((record) => {
      const fields = [...Object.keys(record).filter((field) => !ours.test(field)), 'text', 'name', 'novel'];
      return fc.tuple(fc.constantFrom(...fields), strange).map(([field, value]) => ({ ...record, [field]: value }));
    });
    const property = fc.property(change, (changed) => {
      const record = parseJson(stringifyJson(changed));
      const [back] = parseJson(stringifyJson(new Encoder(unframed).records(publish(format, [record]).at(-1))));
      const { sequence, sequence_id, run_id } = record;
      expect({ ...back, sequence, sequence_id, run_id }).toEqual(record);
    });
    fc.assert(property, { numRuns: 500 });
  });
});

describe.each(NAMES)('a native run read as %s', (format) => {
  test.each([
    ['only deltas', [delta('Hel'), delta('lo')]],
    ['only a message', [whole(ANSWER)]],
    ['both', [delta('Hel'), delta('lo'), whole(ANSWER)]],
    ['a completion without text', [delta('Hel'), delta('lo'), { type: 'message.completed' }]],
  ])('gives the answer once: %s', (_, events) => {
    const records = read(format, publish('native', [{ type: 'run.started' }, ...events, END]));
    expect(shown(format, records)).toBe(ANSWER);
    if (format === 'powabase') expect(records.at(-1)).toMatchObject({ event: 'complete', content: ANSWER });
  });

  test.each(['completed', 'failed', 'cancelled'])('ends as %s, whatever the filter', (ending) => {
    const events = publish('native', [delta('a'), { type: `run.${ending}`, data: { error: { message: 'why' } } }]);
    const again = publish(format, read(format, events, { types: [] }));
    const last = again.at(format === 'everruns' ? -2 : -1);
    expect(last.type).toBe(`${format === 'everruns' ? 'turn' : 'run'}.${ending}`);
    if (ending === 'failed') expect(last.envelope.data.error.message).toBe('why');
  });

  test('never fails on odd data or a made-up source', () => {
    const source = {
      format,
      type: 'x',
      set: 1,
      unset: [[], 3, ['a', 'b']],
      echo: {},
      names: { a: 1 },
      time: 'q',
      before: 2,
    };
    const events = NATIVE_TYPES.flatMap((type) =>
      [null, 'text', [1], { error: 5, text: {} }].flatMap((data) => [
        { type, data },
        { type, data, source },
      ]),
    );
    expect(read(format, publish('native', events)).length).toBeGreaterThan(NATIVE_TYPES.length);
  });
});

test.each([
  ['dockrion', { type: 'error', error: 'why', code: 'TIMEOUT', details: { after: 3 } }, 'run.failed'],
  ['dockrion', { type: 'cancelled', reason: 'user' }, 'run.cancelled'],
  ['agentflow', { event: 'graph_execution', event_type: 'error', run_id: 'run', data: { error: 'why' } }, 'run.failed'],
  ['agenticstar', { event_type: 'completion_failure', message: 'why', metadata: { error_type: 'E' } }, 'run.failed'],
  ['powabase', { event: 'error', message: 'why' }, 'run.failed'],
  ['powabase', { event: 'complete', status: 'failed', error: 'why' }, 'run.failed'],
  ['powabase', { event: 'workflow_error', execution_id: 'run', error: 'why' }, 'run.failed'],
  ['powabase', { type: 'done' }, 'run.completed'],
])('%s ends a run with %j', (format, record, type) => {
  const events = publish(format, [record]);
  expect(typesOf(events)).toEqual([type]);
  if (type === 'run.failed') expect(events[0].envelope.data.error.message).toBe('why');
  expect(read(format, events)).toMatchObject([record]);
});

test('a powabase error and its failed completion are one ending, and both come back', () => {
  const records = [
    { event: 'error', error: 'why' },
    { event: 'complete', run_id: 'run', status: 'failed', content: '' },
  ];
  const events = publish('powabase', records);
  expect(events.map(({ envelope }) => envelope)).toMatchObject([
    { type: 'run.failed', data: { error: { message: 'why' } } },
  ]);
  expect(read('powabase', events)).toEqual(records);
});

test.each(['2026-03-01T08:00:05Z', '2026-03-01T08:00:05.000000', '2026-03-01 08:00:05', '2026-03-01T10:00:05+02:00'])(
  'the time %s is read as UTC and keeps its spelling',
  (timestamp) => {
    const events = publish('dockrion', [{ type: 'token', content: 'a', timestamp }]);
    expect(events[0].envelope.timestamp).toBe('2026-03-01T08:00:05.000Z');
    expect(read('dockrion', events)[0].timestamp).toBe(timestamp);
  },
);

test('dockrion clamps progress, has a default error code, and keeps custom events from ending a run', () => {
  const events = [{ type: 'progress', data: { progress: 7 } }, { type: 'custom:complete' }, { type: 'run.failed' }];
  expect(read('dockrion', publish('native', events))).toMatchObject([
    { progress: 1 },
    { type: 'custom_complete' },
    { code: 'INTERNAL_ERROR' },
  ]);
  expect(publish('dockrion', [{ type: 'progress', progress: -1 }])[0].envelope.data).toEqual({ progress: 0 });
});

test('an id that is used again does not make its event a repeat', () => {
  const records = [1, 2].map((sequence) => ({ id: 'same', type: 'token', run_id: 'run', sequence, content: 'a' }));
  const events = publish('dockrion', records);
  expect(events[0].parts.id).not.toBe(events[1].parts.id);
  expect(read('dockrion', events)).toEqual(records);
});

test("an ending's output is the answer only of a turn or run that had no other", () => {
  const turn = (output, ...events) => [
    { type: 'turn.started' },
    ...events,
    { type: 'turn.completed', data: { output } },
  ];
  const events = [...turn('Hel', delta('Hel')), ...turn('lo'), { ...END, data: { output: ANSWER } }];
  expect(shown('agenticstar', read('agenticstar', publish('native', events)))).toBe(ANSWER);
});

test('interleaved messages accumulate apart', () => {
  const events = ['a1', 'b2', 'a3'].map(([message_id, text]) => delta(text, { message_id }));
  expect(read('everruns', publish('native', events)).map(({ data }) => data.accumulated)).toEqual([
    undefined,
    '1',
    '2',
    '13',
  ]);
});

test('joined deltas give their whole text wherever the format repeats it', () => {
  const chunk = (content) => ({
    event: 'streaming',
    event_type: 'update',
    delta: true,
    content,
    content_blocks: [{ type: 'text', text: content }],
  });
  expect(read('agentflow', joinDeltas('run', publish('agentflow', [chunk('Hel'), chunk('lo')])))).toEqual([
    chunk(ANSWER),
  ]);
});

test("agenticstar's answers close the request before them", () => {
  const { records } = runOf('agenticstar');
  const ids = publish('agenticstar', records).flatMap(({ envelope }) => envelope.data.request_id ?? []);
  expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 1, 1, 3, 3, 5]);
});

test('filters match the native or the original name', () => {
  const events = publish('powabase', runOf('powabase').records);
  const names = (types) => read('powabase', events, { types }).map(({ event }) => event);
  expect(names(['tool_call'])).toEqual(['start', 'tool_call', 'complete']);
  expect(names(['tool.started'])).toEqual(names(['tool_call']));
});

describe('without a format', () => {
  test.each([
    { type: 'started' },
    { type: 'progress', sequence: 4, run_id: 'r', data: {} },
    { type: 'error', error: { code: 1 } },
    { type: 'token', data: { content: 'a' } },
    { type: 'step.started', ts: 1 },
  ])('%j stays native', (event) => {
    expect(new Decoder().push(event)).toEqual([event]);
  });

  test('an ambiguous event names the formats to pass', () => {
    expect(() => new Decoder().push({ type: 'error', error: 'why' })).toThrow(
      'format=dockrion or format=powabase or format=native',
    );
  });

  test("a frame's name supplies the type, and transport frames are no events", () => {
    const decoder = new Decoder();
    expect(decoder.push({ status: 'connected' }, 'connected')).toEqual([]);
    expect(decoder.push({ content: 'a' }, 'token')).toMatchObject([{ type: 'text.delta', data: { text: 'a' } }]);
    expect(decoder.push({ reason: 'cycling' }, 'disconnecting')).toEqual([]);
  });
});

test('a wrong format is explained', () => {
  expect(() => new Decoder('xml')).toThrow(`native, ${NAMES.join(', ')}`);
  expect(() => new Decoder('dockrion').push({ event: 'start' })).toThrow('looks like format=powabase');
});

describe('the front ends', () => {
  test.each([
    { type: 'start' },
    { type: 'finish' },
    { type: 'file', url: 'u' },
    { type: 'data-loaded', data: {} },
    { type: 'text-delta', data: { text: 'a' } },
    { type: 'CUSTOM', data: {} },
    { type: 'RAW', id: 'a' },
  ])('do not claim %j', (event) => expect(new Decoder().push(event)).toEqual([event]));

  const error = { type: 'error', errorText: 'why' };
  test.each([
    [[error], ['run.failed']],
    [
      [error, { type: 'finish', finishReason: 'error' }],
      ['error.reported', 'run.failed'],
    ],
    [
      [error, { type: 'finish', finishReason: 'stop' }],
      ['error.reported', 'run.completed'],
    ],
  ])('an ai-sdk error in %j means %j', (records, types) => {
    const events = publish('ai-sdk', records);
    expect(typesOf(events)).toEqual(types);
    if (types.includes('run.failed')) expect(events.at(-1).envelope.data.error.message).toBe('why');
    expect(read('ai-sdk', events)).toEqual(records);
  });

  test('an ai-sdk start without a message id gets the id of the run', () => {
    const first = { type: 'text-start', id: 't' };
    const events = publish('ai-sdk', [{ type: 'start' }, first]);
    expect(read('ai-sdk', events)).toEqual([{ type: 'start', messageId: 'run' }, first]);
  });

  test("a tool's streamed arguments cross between them", () => {
    const [aiSdk, agUi] = FRONT_END_RUNS.map(({ format, records }) => publish(format, records));
    const input = { type: 'tool-input-available', toolCallId: 'c1', toolName: 'search', input: { q: 1 } };
    expect(read('ai-sdk', agUi)).toContainEqual(input);
    expect(read('ag-ui', aiSdk).filter(({ toolCallId }) => toolCallId === 'c1')).toMatchObject([
      { type: 'TOOL_CALL_START', toolCallName: 'search' },
      { type: 'TOOL_CALL_ARGS', delta: '{"q":1}' },
      { type: 'TOOL_CALL_END' },
      { type: 'TOOL_CALL_RESULT', content: '[1]' },
    ]);
  });

  test.each(['ai-sdk', 'ag-ui'])('%s resumes after any event with exactly the rest', (format) => {
    const events = publish('powabase', runOf('powabase').records);
    for (let after = 1; after < events.length; after++) {
      const encoder = new Encoder(formatNamed(format));
      events.slice(0, after).forEach((event) => encoder.skip(event));
      const rest = JSON.parse(stringifyJson(events.slice(after).flatMap((event) => encoder.records(event))));
      expect([...read(format, events.slice(0, after)), ...rest]).toEqual(read(format, events));
    }
  });
});
