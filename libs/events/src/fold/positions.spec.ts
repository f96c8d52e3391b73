import { Positions } from './positions.js';

test('positions stay in order, however they are added and deleted', () => {
  const positions = new Positions(1);
  for (const at of [5, 7, 3, 9]) positions.add(at);
  for (const at of [3, 5, 5, 7, 4]) positions.delete(at);
  expect([positions.size, positions.last]).toEqual([2, 9]);
  positions.add(3);
  positions.delete(9);
  expect([positions.size, positions.last]).toEqual([2, 3]);
  positions.add(2);
  positions.delete(1);
  expect(positions.all()).toEqual([2, 3]);
});
