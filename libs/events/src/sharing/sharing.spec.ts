import { FairQueue } from './fair-queue.js';
import { Shares } from './shares.js';

/** The tenants ask for one unit each in turn, until none gets any. */
function fill(shares: Shares, ...tenants: string[]): number[] {
  const got = tenants.map(() => 0);
  for (let round = 0; round < 200; round++) {
    tenants.forEach((tenant, index) => {
      if (!shares.admits(tenant, 1, 120)) return;
      shares.add(tenant, 1);
      got[index]++;
    });
  }
  return got;
}

test('without tenants the whole pool can be used', () => {
  expect(fill(new Shares(), 'default')).toEqual([120]);
});

test('busy tenants get equal parts, and leave one for a newcomer', () => {
  expect(fill(new Shares(), 'a')).toEqual([60]);
  const shares = new Shares();
  expect(fill(shares, 'a', 'default')).toEqual([40, 40]);
  expect(fill(shares, 'b')).toEqual([20]);
});

test('one piece of work may grow to the whole pool', () => {
  const shares = new Shares();
  shares.add('a', 100);
  expect([shares.admits('a', 20, 120, 100), shares.admits('a', 1, 120)]).toEqual([true, false]);
});

test("a tenant's backlog does not go before another's work", async () => {
  const queue = new FairQueue(1);
  const order: string[] = [];
  await Promise.all(['a1', 'a2', 'a3', 'a4', 'b1', 'b2'].map((job) => queue.run(job[0], async () => order.push(job))));
  expect(order).toEqual(['a1', 'a2', 'b1', 'a3', 'b2', 'a4']);
});

test('a place is kept free of a tenant whose work hangs, and its waiting work gives up', async () => {
  const queue = new FairQueue(2, { milliseconds: 1, message: 'Busy.' });
  expect(queue.enter('a')).toBeUndefined();
  const second = queue.enter('a');
  await expect(queue.run('b', () => Promise.reject(new Error('Its own.')))).rejects.toThrow('Its own.');
  await expect(second).rejects.toMatchObject({ code: 'unavailable', message: 'Busy.' });
  queue.leave('a');
  expect([queue.enter('a'), queue.enter('b')]).toEqual([undefined, undefined]);
});
