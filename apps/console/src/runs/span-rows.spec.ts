import { emptyRun, reduce, type Envelope } from '#libs/client';
import { spanRows, spanStatus } from './span-rows.js';

const fold = (...events: [type: string, name: string, span_id?: string, parent_span_id?: string][]) =>
  reduce(
    emptyRun,
    events.map(([type, name, span_id, parent_span_id], at) => {
      const timestamp = new Date(at).toISOString();
      return { sequence: at + 1, type, timestamp, data: { name }, context: { span_id, parent_span_id } } as Envelope;
    }),
  );

test('the tools of parallel steps stand under their own step', () => {
  const { steps, tools } = fold(
    ['step.started', 'a', 'A'],
    ['step.started', 'b', 'B'],
    ['tool.started', 'of b', 'TB', 'B'],
    ['tool.started', 'of a', 'TA', 'A'],
    ['tool.started', 'in the span of a', 'A'],
    ['step.started', 'of the tool of a', 'C', 'TA'],
    ['tool.started', 'of none'],
  );
  expect(spanRows([...steps, ...tools]).map(({ span, depth }) => `${depth} ${span.name}`)).toEqual([
    '0 a',
    '1 of a',
    '2 of the tool of a',
    '1 in the span of a',
    '0 b',
    '1 of b',
    '0 of none',
  ]);
});

test.each([
  ['run.completed', ['requested', 'cancelled']],
  ['run.cancelled', ['cancelled', 'cancelled']],
])('after %s, an open call and a cancelled one are %j', (ending, statuses) => {
  const run = fold(['tool.started', 'a'], ['tool.started', 'b'], ['tool.cancelled', 'b'], [ending, '']);
  expect(run.tools.map((span) => spanStatus(span, run.status))).toEqual(statuses);
});
