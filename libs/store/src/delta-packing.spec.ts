import fc from 'fast-check';
import { draftFromJson, StoredEvent } from '#libs/events';
import { packPieces, unpackPieces } from './delta-packing.js';

const text = fc.string({ unit: fc.constantFrom(...'a"\\\n\t\0\u2028Z😀', '\ud83d') });
const delta = fc.record(
  {
    data: fc.record({ text }),
    id: fc.oneof(fc.uuid({ version: 7 }), fc.string({ minLength: 1 })),
    timestamp: fc.oneof(
      fc.integer({ min: 1e12, max: 4e12 }),
      fc.constantFrom(
        '2026-01-15T10:30:05.120456Z',
        '0001-01-01T00:00:00.001Z',
        '1969-12-31T23:59:59.999Z',
        '9999-12-31T23:59:59.999Z',
      ),
    ),
    metadata: fc.dictionary(text, text),
  },
  { requiredKeys: ['data'] },
);

test('packed deltas come back byte for byte, also when packed in two goes', () => {
  const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 1000 }), delta), { minLength: 1 });
  const property = fc.property(steps, fc.nat(), (given, cut) => {
    let sequence = 0;
    const events = given.map(
      ([step, event]) => new StoredEvent((sequence += step), draftFromJson('r', { type: 'text.delta', ...event }).text),
    );
    const earlier = events.slice(0, cut % events.length);
    const packed = packPieces(events.slice(earlier.length), earlier.length > 0 ? packPieces(earlier) : undefined);
    const unpacked = unpackPieces('r', 'text.delta', packed);
    expect(unpacked.map(({ json }) => json)).toEqual(events.map(({ json }) => json));
  });
  fc.assert(property, { seed: 20260115, numRuns: 300 });
});
