import { MetricsFold } from './run-metrics.js';

test('calls that have left the fold stay counted, and an old open call still gets its outcome', () => {
  const fold = new MetricsFold(String);
  let sequence = 0;
  const add = (type: string, data: object) =>
    fold.add({ type, data, sequence: ++sequence, timestamp: '2026-01-15T10:00:00.000Z' });
  add('tool.started', { tool_call_id: 'slow', name: 'wait' });
  add('llm.generation', { model: 'a', usage: { input_tokens: 1 } });
  for (let call = 0; call < 25_000; call++) {
    add('tool.started', { tool_call_id: call, name: 'read' });
    add(call % 10 === 0 ? 'tool.failed' : 'tool.completed', { tool_call_id: call });
  }
  add('tool.failed', { tool_call_id: 'slow' });
  add('llm.generation', { model: 'a', usage: { input_tokens: 2 } });
  expect(fold.metrics()).toMatchObject({
    models: [{ model: 'a', input_tokens: 3 }],
    tools: [
      { name: 'read', calls: 25_000, failures: 2_500 },
      { name: 'wait', calls: 1, failures: 1 },
    ],
  });
});

test('past 1,000 tool names, calls of further tools are counted together', () => {
  const fold = new MetricsFold(String);
  [...Array(1200).keys(), 0].forEach((tool, at) =>
    fold.add({ type: 'tool.failed', data: { name: `t${tool}` }, sequence: at + 1, timestamp: '' }),
  );
  const { tools } = fold.metrics();
  expect(tools).toHaveLength(1001);
  expect(tools[0]).toEqual({ name: 't0', calls: 2, failures: 2 });
  expect(tools.at(-1)).toEqual({ name: '(other)', calls: 200, failures: 200 });
});
