import { WriteInterval } from './write-interval.js';

function load() {
  let [now, utilization] = [0, 0];
  const interval = new WriteInterval(() => utilization);
  return (runs: number, busy: number) => {
    utilization = busy;
    for (let round = 0; round < 12; round++) {
      now += 250;
      for (let run = 0; run < runs; run++) interval.noteWrite(String(run), now);
    }
    return interval.milliseconds;
  };
}

test.each([
  [100, 1, 0],
  [2_000, 0.5, 0],
  [1_000, 1, 100],
  [5_000, 1, 200],
])('%d runs at a utilization of %d are spaced by %d ms', (runs, utilization, interval) => {
  expect(load()(runs, utilization)).toBe(interval);
});

test('the spacing ends with the load', () => {
  const run = load();
  expect([run(2_000, 1), run(2_000, 0.7), run(2_000, 0.3)]).toEqual([200, 200, 0]);
});
