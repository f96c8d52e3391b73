import { dollars, score } from './format.js';

test.each([
  [null, 'unknown'],
  [undefined, 'unknown'],
  [0, '$0.00'],
  [0.00000042, '$0.00000042'],
  [0.012345, '$0.0123'],
  [0.5, '$0.50'],
  [1234.567, '$1,234.57'],
])('a cost of %p reads %s', (cost, text) => expect(dollars(cost)).toBe(text));

test('a score has at most two decimals', () => expect([0, 2 / 3, 1].map(score)).toEqual(['0', '0.67', '1']));
