import fc from 'fast-check';
import { numberOf, parseJson, stringifyJson } from './exact-json.js';

const SEED = { seed: 11, numRuns: 500 };

test('agrees with JSON.parse on any value, however it is spaced', () => {
  const property = fc.property(fc.jsonValue({ stringUnit: 'binary' }), fc.nat(4), (value, indent) => {
    const text = JSON.stringify(value, null, indent);
    expect(JSON.parse(stringifyJson(parseJson(text)))).toEqual(JSON.parse(text));
  });
  fc.assert(property, SEED);
});

test('keeps the digits of any number', () => {
  const number = fc.stringMatching(/^-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,25})?([eE][+-]?[0-9]{1,3})?$/);
  const property = fc.property(fc.array(number), (numbers) => {
    const text = `{"s":"${numbers.join()}\\\\","n":[${numbers.join()}]}`;
    expect(stringifyJson(parseJson(text))).toBe(text);
  });
  fc.assert(property, SEED);
});

test('accepts and refuses what JSON.parse does', () => {
  const token = fc.constantFrom(
    '{',
    '}',
    '[',
    ']',
    ',',
    ':',
    '"a"',
    '"',
    '\\',
    '1.0',
    '0',
    '-',
    '.',
    'e',
    '1e400',
    'null',
    ' ',
  );
  const works = (parse: (text: string) => unknown, text: string) => {
    try {
      parse(text);
      return true;
    } catch {
      return false;
    }
  };
  const property = fc.property(
    fc.string({ unit: token, maxLength: 7 }),
    (text) => works(parseJson, text) === works(JSON.parse, text),
  );
  fc.assert(property, { ...SEED, numRuns: 20_000, examples: [['{1.0:1.0}'], ['[01.0]'], ['[1.0.0]']] });
});

test('reads NaN and Infinity as null, but not inside strings', () => {
  expect(parseJson('[NaN, Infinity, -Infinity, "NaN"]')).toEqual([null, null, null, 'NaN']);
});

test('an exact number is still a number to other code', () => {
  expect([numberOf(parseJson('1.0')), JSON.stringify(parseJson('[1.50]'))]).toEqual([1, '[1.5]']);
});
