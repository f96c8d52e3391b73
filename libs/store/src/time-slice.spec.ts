import { setImmediate } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { TimeSlice } from './time-slice.js';

describe('TimeSlice', () => {
  let now = 0;
  beforeEach(() => jest.spyOn(performance, 'now').mockImplementation(() => now));
  afterEach(() => jest.restoreAllMocks());

  it('shares each turn of the event loop between all long work, in order', async () => {
    const order: number[] = [];
    const work = async (id: number) => {
      const slice = new TimeSlice();
      for (let round = 0; round < 2; round++) {
        await slice.next();
        order.push(id);
        while (!slice.isOver) now++;
      }
    };
    const ids = Array.from({ length: 40 }, (_, id) => id);
    const done = Promise.all(ids.map(work));
    let longest = 0;
    for (let before = now; order.length < 80; before = now) {
      await setImmediate();
      longest = Math.max(longest, now - before);
    }
    await done;
    expect(order).toEqual([...ids, ...ids]);
    expect(longest).toBe(11);
  });

  it('lets short work through when the shared time is used up', async () => {
    const long = new TimeSlice();
    while (!long.isOver) now++;
    expect(new TimeSlice().isOver).toBe(false);
    await long.next();
  });
});
