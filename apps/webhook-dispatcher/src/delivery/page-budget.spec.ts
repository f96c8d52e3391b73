import { StoredEvent } from '#libs/events';
import { PageBudget } from './page-budget.js';

const KIB = 1024;

function budgetOf(kib: number) {
  const budget = new PageBudget(kib * KIB);
  const held: { endpoint: string; release: () => void }[] = [];
  const reads: string[] = [];
  const ask = (endpoint: string, size: number, key = endpoint, tenant = 'default') => {
    const read = async () => (
      reads.push(key),
      { events: [new StoredEvent(1, 'x'.repeat(size * KIB))], archived: false }
    );
    void budget
      .hold({ tenant, endpoint_id: endpoint }, key, read)
      .then(({ release }) => held.push({ endpoint, release }));
  };
  const holders = async () => (await new Promise(setImmediate), held.map(({ endpoint }) => endpoint));
  return { budget, ask, holders, held, reads };
}

test('large pages leave room for smaller ones, share a read, and take turns', async () => {
  const { ask, holders, held, reads } = budgetOf(1_000);
  for (const endpoint of 'abcde') ask(endpoint, 300, 'large');
  expect(await holders()).toEqual(['a', 'b']);
  expect(reads).toEqual(['large']);
  ask('smaller', 100);
  expect(await holders()).toEqual(['a', 'b', 'smaller']);
  held[0]!.release();
  expect(await holders()).toEqual(['a', 'b', 'smaller', 'c']);
  expect(reads).toEqual(['large', 'smaller', 'large']);
});

test('an endpoint that has its share waits for its own pages, and others do not', async () => {
  const { ask, holders, held } = budgetOf(1_000);
  ask('slow', 200, 'first');
  ask('slow', 200, 'second');
  ask('other', 200);
  expect(await holders()).toEqual(['slow', 'other']);
  held[0]!.release();
  expect(await holders()).toEqual(['slow', 'other', 'slow']);
});

test('a page beyond the whole budget goes alone, and a small one passes it', async () => {
  const { ask, holders } = budgetOf(100);
  for (const endpoint of 'ab') ask(endpoint, 200);
  ask('small', 1);
  expect(await holders()).toEqual(['a', 'small']);
});

test('a failed read is not kept for the next to ask', async () => {
  const { budget, ask, holders } = budgetOf(100);
  await expect(
    budget.hold({ tenant: 'default', endpoint_id: 'a' }, 'a', () => Promise.reject(new Error('down'))),
  ).rejects.toThrow('down');
  ask('a', 1);
  expect(await holders()).toEqual(['a']);
});

test("a tenant's many endpoints keep neither the memory nor the reads from another tenant", async () => {
  const { ask, holders, reads } = budgetOf(1_000);
  for (let n = 0; n < 100; n++) ask(`many ${n}`, 20, undefined, 'many');
  ask('early', 1, undefined, 'other');
  expect((await holders()).length).toBeLessThan(30);
  expect(reads.indexOf('early')).toBeLessThanOrEqual(8);
  ask('large', 200, undefined, 'other');
  expect(await holders()).toContain('large');
});

test('a page that is known not to fit is not read again for a later endpoint', async () => {
  const { ask, holders, reads } = budgetOf(1_000);
  for (const endpoint of 'abc') ask(endpoint, 300, 'large');
  await holders();
  ask('later', 300, 'large');
  expect([await holders(), reads]).toEqual([['a', 'b'], ['large']]);
});
