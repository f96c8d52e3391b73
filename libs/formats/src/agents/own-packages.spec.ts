/** What the systems' own Python packages send, and what their models demand. python/tests runs the packages. */
import { draftFromJson, StoredEvent, stringifyJson, Transcript } from '#libs/events';
import { Decoder, Encoder, formatNamed } from '../index.js';

function publish(format, records) {
  const decoder = new Decoder(format);
  const events = [...records.flatMap((record) => decoder.push(record)), ...decoder.end()];
  return events.map((event, at) => new StoredEvent(at + 1, draftFromJson('run', event).text));
}

function read(format, events) {
  const encoder = new Encoder(formatNamed(format));
  return JSON.parse(stringifyJson(events.flatMap((event) => encoder.records(event))));
}

const written = (format, type, data) => read(format, publish('native', [{ type, data }]));
const lifecycle = (events) => events.map(({ type }) => type).filter((type) => /^(step|tool)\.(?!output)/.test(type));

describe('Agentflow 0.10', () => {
  const record = (name, fields?) => {
    const [event, event_type] = name.split('.');
    return { event, event_type, node_name: 'MAIN', run_id: 'run', user_id: 'anonymous', timestamp: 1e9, ...fields };
  };
  const call = { tool_call_id: 'c', function_name: 'tide' };
  const result = { role: 'tool', content: [{ type: 'tool_result', call_id: 'c', output: '12:04' }] };
  const answer = {
    role: 'assistant',
    content: [
      { type: 'reasoning', summary: 'Look it up.' },
      { type: 'text', text: 'At noon.' },
    ],
    usages: { prompt_tokens: 7, completion_tokens: 3, reasoning_tokens: 1 },
  };
  const innerEnd = record('node_execution.end', { data: { messages: [answer] }, metadata: { function_name: 'main' } });
  const RUN = [
    record('node_execution.start', { data: { step: 1 } }),
    record('node_execution.start', { metadata: { function_name: 'main' } }),
    record('tool_execution.start', { data: call }),
    record('tool_execution.start', { data: call }),
    record('tool_execution.start', { data: { ...call, is_mcp: false } }),
    record('tool_execution.end', { data: { ...call, is_mcp: false, message: result } }),
    record('tool_execution.end', { data: { ...call, message: result } }),
    innerEnd,
    innerEnd,
    record('node_execution.end', { data: { step: 1, messages: [answer] } }),
    record('graph_execution.end', { data: { messages: [answer] } }),
  ];

  it('gives each step, call and text once, however often they are reported', () => {
    const events = publish('agentflow', RUN);
    const transcript = new Transcript();
    events.forEach((event) => transcript.add(event));
    expect(lifecycle(events)).toEqual(['step.started', 'tool.started', 'tool.completed', 'step.completed']);
    expect([transcript.joined('reasoning'), transcript.joined('text')]).toEqual(['Look it up.', 'At noon.']);
    expect(transcript.usage).toMatchObject({ input_tokens: 7, output_tokens: 3, reasoning_tokens: 1 });
    expect(read('agentflow', events)).toEqual(RUN);
  });

  it('counts a call to a model, and recognises it', () => {
    const data = { model: 'm', input_tokens: 7, output_tokens: 3, cache_read_tokens: 2, input_messages: [] };
    const events = publish(undefined, [record('llm_call.end', { data })]);
    expect(events[0].envelope).toMatchObject({
      type: 'llm.generation',
      data: { model: 'm', usage: { input_tokens: 7, output_tokens: 3, cached_input_tokens: 2 } },
    });
    expect(read('agentflow', events)).toEqual([record('llm_call.end', { data })]);
  });

  it("takes a pause's question from its interrupt, and not from the latest message", () => {
    const pause = (data) =>
      publish('agentflow', [
        record('graph_execution.interrupted', {
          content: 'At noon.',
          data: { messages: [answer], ...data },
          metadata: { status: 'Paused' },
        }),
      ])[0].envelope.data;
    expect(pause({ interrupt: { id: 'int_1', message: 'Sail?' } })).toMatchObject({
      request_id: 'int_1',
      prompt: 'Sail?',
    });
    expect(pause({ interrupted: 'Before' })).toMatchObject({ prompt: 'Paused' });
  });

  it('writes native blocks in its shapes', () => {
    const content = [
      { type: 'reasoning', text: 'Hm' },
      { type: 'image', url: 'https://example.com/a.png' },
      { type: 'tool_call', tool_call_id: 'c', name: 'tide', arguments: { port: 1 } },
      { type: 'data', data: { é: 1 } },
    ];
    expect(written('agentflow', 'message.completed', { content })[0].content_blocks).toEqual([
      { type: 'reasoning', summary: 'Hm' },
      { type: 'image', media: { kind: 'url', url: 'https://example.com/a.png' } },
      { type: 'tool_call', id: 'c', name: 'tide', args: { port: 1 } },
      { type: 'data', mime_type: 'application/json', data_base64: Buffer.from('{"é":1}').toString('base64') },
    ]);
  });
});

describe('Dockrion', () => {
  it.each([
    ['run.completed', { output: 'At noon.' }, { output: { output: 'At noon.' } }],
    ['run.failed', { error: { message: 'No', code: 429, details: [1] } }, { code: '429', details: { value: [1] } }],
    ['step.completed', { name: 'plan', duration_ms: 1.6 }, { duration_ms: 2 }],
    ['progress', { step: 2 }, { step: '2', message: null }],
    ['checkpoint', { name: 'half', data: 5 }, { data: { value: 5 } }],
  ])('is given a %s with the types of its model', (type, data, fields) => {
    expect(written('dockrion', type, data).at(-1)).toMatchObject(fields);
  });

  it('gets back what was published in its format, whatever the types', () => {
    const record = { id: 'e', type: 'complete', run_id: 'run', sequence: 1, output: 5 };
    expect(read('dockrion', publish('dockrion', [record]))).toEqual([record]);
  });
});

describe('Everruns', () => {
  it('is given messages that its Message takes', () => {
    const content = [
      { type: 'reasoning', text: 'Hm' },
      { type: 'text', text: 'At noon.' },
    ];
    const { id, ts, data } = written('everruns', 'message.completed', { role: 'assistant', content }).at(-1);
    expect(data.message).toEqual({ id, created_at: ts, role: 'agent', content: [content[1]] });
  });
});
