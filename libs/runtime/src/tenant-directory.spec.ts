import { TenantDirectory } from './tenant-directory.js';

/** Each query waits until the test answers it. */
function setUp() {
  const queries: PromiseWithResolvers<unknown>[] = [];
  const query = () => new Promise((resolve, reject) => queries.push({ resolve, reject } as never));
  const directory = new TenantDirectory({ query } as never, { debug() {} }, { withKeys: true });
  const asked = async (index: number) => {
    while (!queries[index]) await new Promise(setImmediate);
    return queries[index];
  };
  const answer = async (index: number, changes: object) =>
    (await asked(index)).resolve([{ revision: index, complete: false, tenants: [], keys: [], ...changes }]);
  return { directory, queries, asked, answer };
}

test('callers that come during a query share the next one', async () => {
  const { directory, queries, asked, answer } = setUp();
  const first = directory.refresh();
  await asked(0);
  const later = Array.from({ length: 1_000 }, () => directory.refresh().then(() => directory.key('new')));
  await answer(0, {});
  await first;
  await answer(1, { keys: [{ id: 'new' }] });
  expect(await Promise.all(later)).toEqual(Array(1_000).fill({ id: 'new' }));
  expect(queries).toHaveLength(2);
});

test('it keeps what it has through a failure, and drops what a complete answer lacks', async () => {
  const { directory, asked, answer } = setUp();
  await Promise.all([directory.refresh(), answer(0, { tenants: [{ id: 'a' }], keys: [{ id: 'k' }] })]);
  const failing = directory.refresh();
  (await asked(1)).reject(new Error('away'));
  await expect(failing).rejects.toThrow('away');
  expect([directory.get('a'), directory.key('k')]).toEqual([{ id: 'a' }, { id: 'k' }]);
  await Promise.all([directory.refresh(), answer(2, { complete: true, tenants: [{ id: 'b' }] })]);
  expect([[...directory.all()], directory.key('k')]).toEqual([[{ id: 'b' }], undefined]);
});
