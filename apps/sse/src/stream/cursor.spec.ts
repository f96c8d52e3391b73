import fc from 'fast-check';
import { Query } from '../http/query.js';
import { cursorOf } from './cursor.js';
import { LabelledRuns } from './labelled-runs.js';

const SEEDED = { seed: 20260115, numRuns: 300 };
const resume = (after, header) => cursorOf(undefined, 'run', new Query({ url: `/?after=${after}` }), undefined, header);
const notDigits = fc.oneof(fc.string({ minLength: 1 }), fc.double().map(String)).filter((text) => /\D/.test(text));

test('the header beats the query, and anything but a sequence is refused', async () => {
  const property = fc.asyncProperty(fc.maxSafeNat(), fc.maxSafeNat(), notDigits, async (after, header, other) => {
    expect(await resume(after)).toEqual({ after });
    expect(await resume(after, String(header))).toEqual({ after: header });
    await expect(resume(after, other)).rejects.toMatchObject({ code: 'invalid_request' });
  });
  await fc.assert(property, SEEDED);
});

test('the cursor of a stream by label is read exactly, or refused', () => {
  const pairs = fc.array(fc.tuple(fc.nat(), fc.nat()), { minLength: 1 });
  const property = fc.property(pairs, fc.constantFrom(...'x-~. '), ([head, ...places], stray) => {
    const cursor = [head, ...places].map((pair) => pair.join('.')).join('~');
    const runs = new LabelledRuns(undefined, {}, cursor);
    expect([runs.cursor, runs.resumed]).toEqual([head.join('.'), new Map(places)]);
    expect(() => new LabelledRuns(undefined, {}, cursor + stray)).toThrow(/The cursor must be/);
  });
  fc.assert(property, SEEDED);
});
