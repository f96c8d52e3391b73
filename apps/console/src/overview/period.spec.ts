import { periodProblem } from './period.js';

test.each([
  ['2020-01-02T00:00', '2020-01-01T00:00', '“To” must be later'],
  ['2020-01-01T00:00', '2020-01-01T00:00', '“To” must be later'],
  ['12020-01-01T00:00', undefined, '“From” must be a date'],
  ['2020-01-01T00:00', '20201-01-01T00:00', '“To” must be a date'],
  ['2020-01-01T00:00', '+020201-01-01T00:00:00Z', '“To” must be a date'],
  ['yesterday', undefined, '“From” must be a date'],
  ['9000-01-01T00:00', undefined, 'in the future'],
])('from %s to %s is refused', (since, until, cause) => expect(periodProblem(since, until)).toContain(cause));

test.each([undefined, '', '2020-01-01T17:56', '9000-01-01T00:00'])('a period may end at %j', (until) => {
  expect(periodProblem('2020-01-01T17:55', until)).toBeUndefined();
});
