import fc from 'fast-check';
import { RunfeedError } from '#libs/events';
import { Query } from './query.js';

const SEEDED = { seed: 20260115, numRuns: 300 };
const queryOf = (search) => new Query({ url: `/path?${search}`, credential: { tenant: 'acme' } });

test('values come back as they were encoded', () => {
  const names = fc.stringMatching(/^[a-z]{1,8}$/);
  const values = fc.string({ unit: 'binary', minLength: 1 });
  const property = fc.property(values, fc.maxSafeNat(), names, fc.string(), (text, number, name, value) => {
    const query = queryOf(new URLSearchParams({ text, number, label: `${name}:${value}` }));
    expect([query.text('text'), query.integer('number'), query.labels()]).toEqual([text, number, { [name]: value }]);
  });
  fc.assert(property, SEEDED);
});

test('a time means the same with its "+" unescaped', () => {
  const property = fc.property(fc.integer({ min: 1e12, max: 4e12 }), fc.integer({ min: 0, max: 9 }), (time, hours) => {
    const local = new Date(time + hours * 3_600_000).toISOString().replace('Z', `+0${hours}:00`);
    expect(queryOf(`since=${local}`).time('since')).toBe(new Date(time).toISOString());
  });
  fc.assert(property, SEEDED);
});

test('any value is read, or refused with a 400', () => {
  const values = fc.oneof(fc.string(), fc.double().map(String), fc.stringMatching(/^[%0-9a-f:,=+-]+$/));
  const readers = fc.constantFrom('integer', 'time', 'list', 'labels', 'runKey');
  const property = fc.property(values, readers, (value, reader) => {
    try {
      queryOf(`x=${value}&label=${value}&run_id=${value}`)[reader]('x');
    } catch (error) {
      expect([error instanceof RunfeedError, error.status]).toEqual([true, 400]);
    }
  });
  fc.assert(property, SEEDED);
});
