import { searchingIds, searchingLabels, splitAtWords, withFilters, withLabels } from './filters.js';

const searching = (search: string) => new URLSearchParams({ search });

test.each([
  ['customer:Acme Corp', ['customer:Acme Corp']],
  ['task:Fix bug: login', ['task:Fix bug: login']],
  ['task:Read https://a.example at 10:30', ['task:Read https://a.example at 10:30']],
  ['env:prod, agent:support', ['env:prod', 'agent:support']],
  [' env:prod agent:support ', ['env:prod', 'agent:support']],
  ['order-48', undefined],
])('the search %j reads as the labels %j', (search, labels) => {
  expect(searchingLabels(searching(search))?.getAll('label')).toEqual(labels);
});

test('a search is the start of an id, whatever it holds', () => {
  expect([...searchingIds(searching(' job:77 & co '))]).toEqual([['id_prefix', 'job:77 & co']]);
});

test('a change keeps the other filters, and a label replaces only its namesake', () => {
  const filters = new URLSearchParams('tool=a&label=env:dev&label=org:A&status=failed');
  expect(decodeURIComponent(String(withLabels(withFilters(filters, { status: '' }), ['env:prod'])))).toBe(
    'tool=a&label=org:A&label=env:prod',
  );
});

test.each([
  ['A Refund (late).', 'refund (', ['A ', 'Refund', ' (late).']],
  ['明天北京下雨', '北京', ['明天', '北京', '下雨']],
  ['a.*b', '.*', ['a.*b']],
])('%j is split at the words of %j', (text, search, parts) => expect(splitAtWords(text, search)).toEqual(parts));
