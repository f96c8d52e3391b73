import { StoredEvent } from '#libs/events';
import { PageBudget } from './page-budget.js';

test('an endpoint at its limit waits for its own pages, and others do not', async () => {
  const budget = new PageBudget({ total: 100, endpoint: 10 });
  const reads: string[] = [];
  const take = (endpoint: string) =>
    budget.hold(endpoint, async () => (reads.push(endpoint), [new StoredEvent(1, 'x'.repeat(10))]));
  const { release } = await take('slow');
  const second = take('slow');
  await take('other');
  expect(reads).toEqual(['slow', 'other']);
  release();
  await second;
  expect(reads).toEqual(['slow', 'other', 'slow']);
});
