import { filterWarnings } from './filter-warnings.js';

const warn = (fields: object) => filterWarnings({ types: null, labels: {}, format: 'native', ...fields });

test.each([
  ['run.complete', '"run.completed"'],
  ['Run_Failed', '"run.failed"'],
  ['run.completed ', '"run.completed"'],
  ['tools.*', '"tool.*"'],
  ['Tool.*', '"tool.*"'],
  ['tool', '"tool.*"'],
  ['tools.started', '"tool.started"'],
  ['run.finished', '"run.*"'],
  ['*.complete', '"*.completed"'],
  ['*failed', '"*.failed"'],
  ['Custom:paid', '"custom:paid"'],
  ['run.failed, tools.*', '"run.failed" and "tool.*"'],
])('the type %j is taken for %s', (type, likely) => {
  expect(warn({ types: [type] })).toEqual([
    { code: 'unknown_type', detail: expect.stringContaining(`Did you mean ${likely}?`) },
  ]);
});

test.each(['*', 'run.*', 'run*', '*.delta', 'token', 'error', 'custom:*', 'custom:paid', 'order.paid', 'foo.*'])(
  'the type %j gets no warning',
  (type) => expect(warn({ types: [type] })).toBeUndefined(),
);

test("a format's own names get no warning", () => {
  const types = ['tool_start', 'file_created', 'reasoning_content', 'content', 'append_message', 'progress_message'];
  expect(warn({ types, format: 'agenticstar' })).toBeUndefined();
});

test.each([{ env: 'prod ' }, { env: ' prod' }, { ' env': 'prod' }, { env: 'prod\u200b' }])(
  'the label %j is taken for env:prod',
  (labels) => {
    expect(warn({ labels })).toEqual([{ code: 'stray_space', detail: expect.stringContaining('mean "env:prod"?') }]);
  },
);

test('a label may hold a space', () => expect(warn({ labels: { customer: 'Acme Corp' } })).toBeUndefined());
