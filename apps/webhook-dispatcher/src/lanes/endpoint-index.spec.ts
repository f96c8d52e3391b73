import fc from 'fast-check';
import { runMatches } from '#libs/webhooks';
import { EndpointCache, EndpointIndex } from './endpoint-index.js';

const endpoint = (id: number, fields: object) =>
  ({
    id: String(id),
    tenant: 'default',
    types: null,
    preset: null,
    format: 'native',
    run_id: null,
    labels: {},
    ...fields,
  }) as never;
const found = (index: EndpointIndex, runId: string, labels: object) =>
  index.groupsFor(runId, { options: { labels } } as never).flatMap(({ endpoints }) => endpoints.map(({ id }) => id));

test('it finds, once each, the endpoints that comparing all of them would', () => {
  const labels = fc.dictionary(fc.constantFrom('a', 'b', 'c'), fc.constantFrom('1', '2'));
  const filters = fc.record({
    tenant: fc.constantFrom('default', 'other', ''),
    labels,
    run_id: fc.constantFrom(null, 'r', 's'),
    types: fc.constantFrom(null, ['x']),
  });
  const property = fc.property(fc.array(filters, { maxLength: 30 }), labels, (all, ofRun) => {
    const state = { options: { labels: ofRun } } as never;
    const expected = all.flatMap((each, id) => (runMatches(each, 'r', state) ? [String(id)] : []));
    const index = new EndpointIndex(all.map((each, id) => endpoint(id, each)));
    expect(found(index, 'r', ofRun).sort()).toEqual(expected.sort());
  });
  fc.assert(property, { seed: 1 });
});

test('a label that all endpoints share does not make a run look at them', () => {
  const looked = new Set<number>();
  const endpoints = Array.from({ length: 100 }, (_, id) => {
    const labels = { team: 't', chat: String(id) };
    return Object.defineProperty(endpoint(id, {}), 'labels', { get: () => (looked.add(id), labels) });
  });
  const index = new EndpointIndex(endpoints);
  looked.clear();
  expect(found(index, 'r', { team: 't', chat: '7' })).toEqual(['7']);
  expect([...looked]).toEqual([7]);
});

test('the endpoints are loaded again only when their version changes', async () => {
  let [version, loads] = ['first', 0];
  const query = async (text: string) => {
    if (text.includes('version')) return [{ version, ofRuns: [] }];
    return text.includes('webhook_endpoints') ? [endpoint(++loads, {})] : [];
  };
  const cache = new EndpointCache({ query } as never);
  const ids = async () => (await cache.indexesFor(['r'])).flatMap((index) => found(index, 'r', {}));
  expect([await ids(), await ids()]).toEqual([['1'], ['1']]);
  version = 'second';
  expect(await ids()).toEqual(['2']);
});
