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

test('keeps the order of any keys, at any depth', () => {
  const key = fc.oneof(
    fc.nat(12).map(String),
    fc.constantFrom('4294967294', '4294967295', '01', '__proto__'),
    fc.string(),
  );
  const { json } = fc.letrec<{ json: string }>((tie) => ({
    json: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom('1.0', '7', '"3"', '"1\\":"', 'null'),
      fc.array(tie('json'), { maxLength: 3 }).map((items) => `[${items.join()}]`),
      fc
        .uniqueArray(fc.tuple(key, tie('json')), { selector: ([name]) => name, maxLength: 5 })
        .map((members) => `{${members.map(([name, value]) => `${JSON.stringify(name)}:${value}`).join()}}`),
    ),
  }));
  fc.assert(
    fc.property(json, (text) => stringifyJson(parseJson(text)) === text),
    SEED,
  );
});

test('an object with integer keys is read and changed like any other', () => {
  const object = parseJson('{"a":1, "\\u0039" :2,"3":3,"9":4}') as Record<string, number>;
  expect(object[9]).toBe(4);
  delete object.a;
  object[1] = 5;
  expect(stringifyJson(object)).toBe('{"9":4,"3":3,"1":5}');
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
