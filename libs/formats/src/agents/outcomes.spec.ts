/** A run keeps its system's answer, error, ending and tool results, however it is published and read. */
import { readFileSync } from 'node:fs';
import { draftFromJson, StoredEvent, stringifyJson, Transcript } from '#libs/events';
import { Decoder, Encoder, formatNamed, FORMATS } from '../index.js';

function publish(format, bodies, options?) {
  const events = bodies.flatMap((records) => {
    const decoder = new Decoder(format, options);
    return [...records.flatMap((record) => decoder.push(record)), ...decoder.end()];
  });
  return events.map((event, at) => new StoredEvent(at + 1, draftFromJson('run', event).text));
}

function read(format, events) {
  const encoder = new Encoder(formatNamed(format));
  return JSON.parse(stringifyJson(events.flatMap((event) => encoder.records(event))));
}

function summary(events) {
  const transcript = new Transcript();
  events.forEach((event) => transcript.add(event));
  const ending = events.find(({ type }) => /^run\.(completed|failed|cancelled)$/.test(type));
  const error = ending?.envelope.data.error?.message;
  return { text: transcript.joined('text'), tools: transcript.tools, status: ending?.type.slice(4) ?? 'open', error };
}

const pb = (event, fields?) => ({ event, ...fields });
const star = (event_type, message, metadata?) => ({ event_type, execution_id: 'run', message, metadata });
const graph = (event_type, fields?) => ({ event: 'graph_execution', event_type, ...fields });
const tool = (event_type, data) => ({
  event: 'tool_execution',
  event_type,
  data: { tool_call_id: 'c', function_name: 'tide', ...data },
});
const text = (value) => [{ type: 'text', text: value }];
const said = (role, content, delta = false) => ({
  event: 'message',
  message: { message_id: stringifyJson(content), role, content, delta },
});
const updates = (data) => ({ event: 'updates', data });
const ASKED = said('user', text('When?'));
const CALL = said('assistant', [{ type: 'tool_call', id: 'c', name: 'tide', args: { port: 1 } }]);
const RESULT = said('tool', [{ type: 'tool_result', call_id: 'c', output: '12:04' }]);
const NOON = { content: 'At noon.' };
const done = (answer, tools?) => ({ status: 'completed', text: answer, ...(tools && { tools }) });
const failed = (error) => ({ status: 'failed', error });

const RUNS = [
  [
    'powabase',
    'an answer after notes',
    [pb('entity_chunk', { content: 'Hm. ' }), pb('chunk', NOON), pb('complete', NOON)],
    done('Hm. At noon.'),
  ],
  ['powabase', 'an answer only in the ending', [pb('start'), pb('complete', NOON)], done('At noon.')],
  [
    'powabase',
    'an ending after other deltas',
    [pb('content_delta', { delta: 'Hm. ' }), pb('complete', NOON)],
    done('Hm. At noon.'),
  ],
  [
    'powabase',
    'deltas that stop short',
    [pb('content_delta', { delta: 'At n' }), pb('complete', NOON)],
    done('At noon.'),
  ],
  [
    'powabase',
    'an answer in three places',
    [pb('content_delta', { delta: 'At noon.' }), pb('chunk', NOON), pb('complete', NOON)],
    done('At noon.'),
  ],
  [
    'powabase',
    'a workflow with data',
    [
      { type: 'workflow_start', execution_id: 'run' },
      { type: 'block_chunk', block_id: 'b', data: 'At noon.' },
      { type: 'done', data: { n: 1 } },
    ],
    done('At noon.'),
  ],
  [
    'powabase',
    'an error in data',
    [pb('start'), pb('workflow_error', { data: { error: 'No port' } })],
    failed('No port'),
  ],
  ['agenticstar', 'an answer only in the ending', [star('completion_success', 'At noon.')], done('At noon.')],
  [
    'agenticstar',
    'a notice after the answer',
    [star('final_result', 'At noon.'), star('completion_success', 'Done')],
    done('At noon.'),
  ],
  [
    'agenticstar',
    'a result',
    [star('tool_result', 'Two tides', { tool_name: 'tide', count: 2 })],
    { tools: [{ name: 'tide', output: { message: 'Two tides', count: 2 } }] },
  ],
  ['agenticstar', 'a cause in the metadata', [star('completion_failure', '', { error: 'No port' })], failed('No port')],
  [
    'dockrion',
    'an answer only in the output',
    [{ type: 'complete', run_id: 'run', sequence: 2, id: 'a', output: { response: 'At noon.' } }],
    done('At noon.'),
  ],
  [
    'agentflow',
    'an answer in the end',
    [graph('update', { content: 'When?' }), graph('update', NOON), graph('end', NOON), graph('end', NOON)],
    done('At noon.'),
  ],
  [
    'agentflow',
    'an end that holds the prompt',
    [graph('end', { content: 'When?', data: { messages: [ASKED.message] } })],
    done(''),
  ],
  [
    'agentflow',
    'an error that holds the prompt',
    [graph('error', { content: 'When?', metadata: { error: 'No port' } })],
    failed('No port'),
  ],
  [
    'agentflow',
    'a pause',
    [graph('interrupted'), graph('end', { metadata: { is_interrupted: true } })],
    { status: 'open' },
  ],
  [
    'agentflow',
    'a stop',
    [graph('interrupted', { metadata: { status: 'Graph execution stopped by request' } })],
    { status: 'cancelled' },
  ],
  [
    'agentflow',
    'a result sent twice',
    [tool('start'), tool('end', { message: RESULT.message }), tool('end', { message: RESULT.message })],
    { tools: [{ status: 'completed', output: '12:04' }] },
  ],
  [
    'agentflow',
    'a tool that ends with an error',
    [tool('start'), tool('end', { error: 'No port' })],
    { tools: [{ status: 'failed', error: { message: 'No port' } }] },
  ],
  [
    'agentflow',
    'chunks',
    [
      ASKED,
      CALL,
      RESULT,
      said('assistant', text('At'), true),
      said('assistant', text('At noon.')),
      updates({ status: 'graph_invoked', is_interrupted: false }),
    ],
    done('At noon.', [{ name: 'tide', input: { port: 1 }, output: '12:04' }]),
  ],
  ['agentflow', 'an error chunk', [ASKED, { event: 'error', data: { reason: 'No port' } }], failed('No port')],
  [
    'agentflow',
    "a tool's error chunk",
    [CALL, { event: 'error', data: { status: 'tool_failed', tool_call_id: 'c', error: 'No port' } }],
    { status: 'open', tools: [{ status: 'failed' }] },
  ],
] as const;

describe.each(RUNS)('%s: %s', (format, _, given, expected) => {
  const records = JSON.parse(JSON.stringify(given));
  const ways = () => [
    publish(format, [records]),
    publish(
      format,
      records.map((record) => [record]),
    ),
  ];

  test('is kept, in one request or many, and comes back as it was sent', () => {
    for (const events of [...ways(), publish(undefined, [records])]) {
      expect(summary(events)).toMatchObject(expected);
      expect(read(format, events)).toEqual(records);
    }
  });

  if ('text' in expected && expected.text)
    test('has the same text in every format', () => {
      for (const events of ways())
        for (const { name } of FORMATS)
          expect([name, summary(publish(name, [read(name, events)])).text]).toEqual([name, expected.text]);
    });
});

test.each([
  ['powabase', [pb('approval_requested')], { status: 'open' }],
  ['powabase', [pb('block_error', { block_id: 'b', data: { error: 'No port' } })], failed('No port')],
  ['agenticstar', [star('permission_request', 'May I?')], { status: 'open' }],
  ['agenticstar', [star('unexpected_error', 'No port')], failed('No port')],
  ['agentflow', [graph('interrupted'), graph('end')], { status: 'open' }],
  ['agentflow', [ASKED, updates({ status: 'interrupted' }), updates({ status: 'completed' })], { status: 'open' }],
  ['agentflow', [ASKED, said('assistant', text('At noon.'))], done('At noon.')],
  ['agentflow', [ASKED, said('assistant', text('At'), true)], { status: 'failed', text: 'At' }],
  ['agentflow', [ASKED, CALL, RESULT], { status: 'failed' }],
])('a run that ends with the %s body %j is %j', (format, records, expected) => {
  expect(summary(publish(format, [records], { endsRun: true }))).toMatchObject(expected);
});

test('a record with data stays in the format of its body, and native events stay native', () => {
  const native = [
    { type: 'progress', data: { progress: 1 } },
    { type: 'tide.turned', data: {} },
  ];
  const events = publish(undefined, [[{ type: 'token', content: 'a' }, ...native, { type: 'complete', data: {} }]]);
  expect(events.map(({ type, sourceType }) => [type, sourceType])).toEqual([
    ['text.delta', 'token'],
    ['progress', undefined],
    ['tide.turned', undefined],
    ['run.completed', 'complete'],
  ]);
  expect(publish(undefined, [[{ type: 'done', data: {} }]])[0].type).toBe('done');
});

test('what a record implies has an id if the record has one, so that a repeat of both is recognised', () => {
  const ids = () => publish('dockrion', [[{ id: 'a', type: 'complete', output: 'Hi' }]]).map(({ parts }) => parts.id);
  expect(ids()).toEqual(['a.implied.0', 'a']);
});

test('events stored by commit 3de438e read back as they were sent', () => {
  const runs = readFileSync('test/fixtures/format-1/foreign-events.ndjson', 'utf8').trim().split('\n');
  expect(runs.length).toBeGreaterThan(15);
  for (const { format, sent, stored } of runs.map((line) => JSON.parse(line))) {
    expect(
      read(
        format,
        stored.map((event, at) => new StoredEvent(at + 1, event)),
      ),
    ).toEqual(sent);
  }
});

describe('retraction', () => {
  const native = (...given) =>
    given.map(
      ([type, data = {}, context], at) => new StoredEvent(at + 1, draftFromJson('run', { type, data, context }).text),
    );
  const retried = native(
    ['run.started'],
    ['text.delta', { text: 'Well: ' }],
    ['step.started', { name: '1' }],
    ['text.delta', { text: 'wrong' }],
    ['step.retracted', { name: '1' }],
    ['text.delta', { text: 'right' }],
    ['run.completed'],
  );

  test.each([
    ['powabase', 'step_reset'],
    ['everruns', 'output.message.replaced'],
  ])('%s writes it as %s and reads that back', (format, type) => {
    const records = read(format, retried);
    expect(records.filter((record) => (record.event ?? record.type) === type)).toHaveLength(1);
    expect(summary(publish(format, [records])).text).toBe('Well: right');
  });

  test('everruns, whose reader drops all that it has, is given what stays', () => {
    expect(read('everruns', retried).find(({ type }) => type === 'output.message.replaced').data.replacement).toBe(
      'Well: ',
    );
  });

  test("powabase's ending keeps what came before the step and beside it, in messages that were complete", () => {
    const events = native(
      ['text.delta', { text: 'A' }],
      ['step.started', {}, { span_id: 'a' }],
      ['step.started', {}, { span_id: 'b' }],
      ['text.delta', { text: 'x' }, { span_id: 'a' }],
      ['text.delta', { text: 'B' }, { span_id: 'b' }],
      ['message.completed'],
      ['step.retracted', {}, { span_id: 'a' }],
      ['run.completed'],
    );
    expect([read('powabase', events).at(-1).content, summary(events).text]).toEqual(['AB', 'AB']);
  });

  const resumed = (...lost) =>
    native(
      ['text.delta', { text: 'Well: ' }],
      ['checkpoint', { name: 'saved' }],
      ...lost,
      ['run.resumed', { attempt: 2, checkpoint_sequence: 2 }],
      ['text.delta', { text: 'right' }],
      ['run.completed'],
    );

  test.each(['powabase', 'everruns', 'agenticstar'])('%s leaves out what a takeover withdraws', (format) => {
    const written = JSON.stringify(read(format, resumed(['text.delta', { text: 'wrong' }])));
    expect(written).toContain('Well: right');
    expect(written).not.toContain('wrongright');
  });

  test('a takeover is written as a retraction only if it withdraws text', () => {
    const replacements = (events) =>
      read('everruns', events).flatMap(({ type, data }) =>
        type === 'output.message.replaced' ? data.replacement : [],
      );
    expect(replacements(resumed(['text.delta', { text: 'wrong' }]))).toEqual(['Well: ']);
    expect(replacements(resumed())).toEqual([]);
  });

  test('the output is the answer if all the text was withdrawn', () => {
    const events = native(['text.delta', { text: 'x' }], ['step.retracted'], ['run.completed', { output: 'Sorry' }]);
    expect(summary(publish('agenticstar', [read('agenticstar', events)])).text).toBe('Sorry');
    expect(read('powabase', events).at(-1).content).toBe('Sorry');
  });

  test('a step with hundreds inside it is withdrawn whole', () => {
    const inner = Array.from({ length: 300 }, (_, at) => [
      ['step.started', {}, { span_id: `${at}`, parent_span_id: 'o' }],
      ['text.delta', { text: 'x' }, { span_id: `${at}` }],
    ]);
    const o = { span_id: 'o' };
    const events = native(
      ['text.delta', { text: 'A' }],
      ['step.started', {}, o],
      ...inner.flat(),
      ['step.retracted', {}, o],
      ['run.completed'],
    );
    expect(read('powabase', events).at(-1).content).toBe('A');
  });

  test.each(['dockrion', 'agentflow', 'ag-ui'])('%s, which cannot take text back, has both tries', (format) => {
    expect(summary(publish(format, [read(format, retried)])).text).toBe('Well: wrongright');
  });

  test.each(['powabase', 'everruns', 'agenticstar'])('the whole text that %s adds leaves it out', (format) => {
    const written = JSON.stringify(read(format, retried));
    expect(written).toContain('Well: right');
    expect(written).not.toContain('wrongright');
  });
});
