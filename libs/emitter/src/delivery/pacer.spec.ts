import { Pacer } from './pacer.js';

function spacingAfter(roundTrips, runs = 1) {
  const pacer = new Pacer();
  for (const roundTrip of roundTrips) pacer.record(roundTrip, runs);
  return pacer.spacing;
}

test('requests start further apart as they take longer, and closer again afterwards', () => {
  expect(spacingAfter([])).toBe(4);
  expect(spacingAfter([1, 40, 40])).toBe(40);
  expect(spacingAfter([1, 40, 40, 1, 1])).toBe(4);
});

test('neither one slow answer nor a distant server is taken for load, but a slow start with many runs is', () => {
  expect(spacingAfter([1, 1, 300])).toBe(4);
  expect(spacingAfter([100, 100, 100])).toBe(4);
  expect(spacingAfter([100, 100, 100], 500)).toBe(100);
});
