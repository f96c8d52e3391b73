import fc from 'fast-check';
import { stringifyJson } from './exact-json.js';
import { memberText } from './member-text.js';

const key = fc.oneof(fc.constantFrom('data', 'context', '"context":', 'x"context', '\\', '}'), fc.string());
const value = fc.oneof(fc.jsonValue(), key, fc.dictionary(key, key));

test('finds what parsing finds, and nothing that is nested or inside a string', () => {
  const property = fc.property(fc.dictionary(key, value), (object) => {
    for (const name of ['data', 'context']) {
      const expected = name in object ? stringifyJson(object[name]) : undefined;
      expect(memberText(stringifyJson(object).slice(1), name)).toBe(expected);
    }
  });
  fc.assert(property, { seed: 20260115, numRuns: 1000 });
});

test.each(['"data":{"a":1}', '"data":"open}', '"data":[}'])('%s is refused', (members) => {
  expect(() => memberText(members, 'data')).toThrow(SyntaxError);
});
