import { runKey } from '#libs/events';
import { RunTracer } from './run-tracer.js';

const MI = 1024 * 1024;
const text = 'x'.repeat(32_000);

function tracing() {
  const tracer = new RunTracer({ key: runKey('default', 'r'), labels: {}, session: false }, true);
  let sequence = 0;
  const timestamp = '2026-01-01T00:00:00.000Z';
  const add = (type: string, data: object, context = {}) =>
    tracer.add({ sequence: ++sequence, id: `e${sequence}`, run_id: 'r', type, timestamp, data, context } as never);
  add('run.started', {});
  return { tracer, add };
}

test('open tools hold bounded content, all become spans, and their room comes back', () => {
  const { tracer, add } = tracing();
  for (let id = 0; id < 600; id++) add('tool.started', { tool_call_id: id, arguments: text });
  expect(tracer.size).toBeGreaterThan(8 * MI);
  expect(tracer.size).toBeLessThan(9 * MI);
  for (let id = 0; id < 600; id++) expect(add('tool.completed', { tool_call_id: id })).toHaveLength(1);
  expect(tracer.size).toBeLessThan(MI);
  add('tool.started', { tool_call_id: 'later', arguments: 'kept again' });
  expect(JSON.stringify(add('tool.completed', { tool_call_id: 'later' }))).toContain('kept again');
});

test('open steps hold bounded output', () => {
  const { tracer, add } = tracing();
  for (let id = 0; id < 600; id++) {
    add('step.started', {}, { span_id: `s${id}` });
    add('text.delta', { text }, { span_id: `s${id}` });
  }
  expect(tracer.size).toBeGreaterThan(8 * MI);
  expect(tracer.size).toBeLessThan(9 * MI);
  expect(add('run.completed', {})).toHaveLength(601);
});

test('each attempt is a span, and what it left open ends with it without an error', () => {
  const { add } = tracing();
  const told = (spans) =>
    spans.map(({ name, attributes: a, errorMessage }) => [
      name,
      a['runfeed.attempt'],
      a['runfeed.status'],
      errorMessage,
    ]);
  add('message.completed', { text: 'kept' });
  add('checkpoint', { name: 'saved' });
  add('message.completed', { text: 'withdrawn' });
  add('tool.started', { tool_call_id: 'c', name: 'pay' });
  expect(told(add('run.attempt_failed', { attempt: 1, error: { message: 'Down' } }))).toEqual([
    ['execute_tool pay', undefined, 'interrupted', undefined],
    ['attempt 1', 1, 'failed', 'Down'],
  ]);
  expect(add('run.resumed', { attempt: 2, checkpoint_sequence: 3 })).toEqual([]);
  add('step.started', { name: 'plan' });
  expect(told(add('run.resumed', { attempt: 3, checkpoint_sequence: 3 }))).toEqual([
    ['plan', 2, 'interrupted', undefined],
    ['attempt 2', 2, 'interrupted', undefined],
  ]);
  expect(told(add('tool.completed', { tool_call_id: 'c', name: 'pay' }))).toEqual([
    ['execute_tool pay', 3, 'completed', undefined],
  ]);
  const [attempt, run] = add('run.completed', {});
  expect(attempt).toMatchObject({ name: 'attempt 3', parentSpanId: run.spanId });
  expect(JSON.stringify(run)).toContain('kept');
  expect(JSON.stringify(run)).not.toContain('withdrawn');
});

test('a model call has its cache writes, and its tool calls in both attributes of its output', () => {
  const { add } = tracing();
  add('text.delta', { text: 'Looking.' });
  add('tool.started', { tool_call_id: 'c', name: 'tides', arguments: { port: 'Oban' } });
  const usage = { input_tokens: 9, cache_creation_input_tokens: 50 };
  const [{ attributes }] = add('llm.generation', { usage, finish_reason: 'tool-calls' });
  expect(attributes).toMatchObject({
    'gen_ai.usage.input_tokens': 59,
    'gen_ai.usage.cache_creation.input_tokens': 50,
    'gen_ai.output.messages': expect.stringContaining('tides'),
  });
  expect(JSON.parse(attributes['output.value'] as string)).toEqual({
    role: 'assistant',
    content: 'Looking.',
    tool_calls: [{ id: 'c', type: 'function', function: { name: 'tides', arguments: '{"port":"Oban"}' } }],
  });
});
