import { StoredEvent } from '#libs/events';
import { PageBudget } from './page-budget.js';

test('an endpoint at its limit waits for its own pages, and others do not', async () => {
  const budget = new PageBudget({ total: 100, endpoint: 10 });
  const reads: string[] = [];
  const take = (endpoint: string, use = async () => {}) => {
    const read = async () => (reads.push(endpoint), { events: [new StoredEvent(1, 'x'.repeat(10))], archived: false });
    return budget.withPage(endpoint, read, use);
  };
  const release = await new Promise<() => void>((held) => void take('slow', () => new Promise((done) => held(done))));
  const second = take('slow');
  await take('other');
  expect(reads).toEqual(['slow', 'other']);
  release();
  await second;
  expect(reads).toEqual(['slow', 'other', 'slow']);
});
