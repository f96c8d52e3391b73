import { pairsFlag, sinceFlag } from './flags.js';
import { deliveryFields } from './webhook-flags.js';

test.each([
  ['90s', '2026-03-10T11:58:30.000Z'],
  ['30m', '2026-03-10T11:30:00.000Z'],
  ['1.5h', '2026-03-10T10:30:00.000Z'],
  ['3d', '2026-03-07T12:00:00.000Z'],
  ['1w', '2026-03-03T12:00:00.000Z'],
  ['99999999999w', '1970-01-01T00:00:00.000Z'],
  ['2026-01-01T02:00+02:00', '2026-01-01T00:00:00.000Z'],
  ['1767225600', '2026-01-01T00:00:00.000Z'],
])('--since %s is %s', (text, time) => expect(sinceFlag(text, Date.parse('2026-03-10T12:00Z'))).toBe(time));

test.each(['2', '-2h', 'yesterday', '2026-01-01T00:00', ''])('--since "%s" is refused', (text) =>
  expect(() => sinceFlag(text)).toThrow('--since must be'),
);

test('a pair splits at its first colon, and a bad one is not echoed', () => {
  expect(pairsFlag('--label', ['a:b:c'])).toEqual({ a: 'b:c' });
  expect(() => pairsFlag('--header', ['Bearer token'])).toThrow(/^--header must look like name:value\.$/);
  expect(() => pairsFlag('--label', ['a:1', 'a:2'])).toThrow('twice');
});

test('either batch flag turns batches on', () => {
  expect(deliveryFields({}).batch).toBeUndefined();
  expect(deliveryFields({ batch: true }).batch).toEqual({});
  expect(deliveryFields({ batchWait: '0' }).batch).toEqual({ max_wait: 0 });
  expect(() => deliveryFields({ batch: 'many' })).toThrow('--batch must be a number');
});
