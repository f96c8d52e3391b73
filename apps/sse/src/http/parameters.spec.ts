import { checkParameters } from './parameters.js';

const declared = new Map(Object.entries({ label: true, status: true, id_prefix: false, since: false }));
const known = new Set(['types', 'q', 'end', 'timeout', 'to_ts', 'run']);
const check = (query, isStrict = false, isRead = true) =>
  checkParameters(new URLSearchParams(query), { declared, isStrict, isRead }, known);

test.each([
  ...['labels', 'Label', 'label[]', 'label[org]', 'label.org', 'lable', 'labl', 'tag'].map((name) => [name, 'label']),
  ...['state', 'statuses', 'staus'].map((name) => [name, 'status']),
  ...['run_id', 'runId', 'idPrefix'].map((name) => [name, 'id_prefix']),
  ['from', 'since'],
])('%s is taken for %s', (name, likely) => {
  expect(() => check(`${name}=a`)).toThrow(`Did you mean "${likely}"?`);
});

test('what looks like no filter passes, but on a strict route only a cache buster does', () => {
  expect(() => check('_=1&_=2&t=1&utm_source=a&api-version=1&lang=en&labels=&status=a&status=b')).not.toThrow();
  expect(() => check('_=1&nocache=1&token=a', true)).not.toThrow();
  expect(() => check('lang=en', true)).toThrow('no parameter "lang"');
  expect(() => check('token=a&token=b')).toThrow('more than once');
});

test('a strict route that deletes takes no time for a cache buster', () => {
  expect(() => check('label=a:b&timestamp=2026-01-01', true, false)).toThrow('no parameter "timestamp"');
  expect(() => check('label=a:b&_=1', true, false)).not.toThrow();
  expect(() => check('_=1&t=1&ts=1&timestamp=1&nonce=1&rand=1&nocache=1', false, false)).not.toThrow();
});

test('a client may put its own coalesce before that of its caller', () => {
  const route = { declared: new Map([['coalesce', false]]), isStrict: false, isRead: true };
  expect(() => checkParameters(new URLSearchParams('coalesce=0&coalesce=50'), route, new Set())).not.toThrow();
});
