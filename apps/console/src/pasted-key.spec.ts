import { adviceOnRefused, cleanKey, whyNoKey } from './pasted-key.js';

test.each([' rf_a-1 ', 'rf_a-1\r\n', '\ufeffrf_a-1', '\u00a0rf_a-1\t', 'rf_\u200ba-\u00ad1\u200e'])(
  'what cannot be seen is dropped from %j',
  (pasted) => expect(cleanKey(pasted)).toBe('rf_a-1'),
);

test.each([
  ['“rf_a”', 'curly quotes'],
  ['„rf_a“', 'curly quotes'],
  ['‘rf_a’', 'curly quotes'],
  ['Bearer rf_a', '"Bearer"'],
  ['rf_a b', 'space'],
  ['rf_a\u00a0b', 'space'],
  ['rf_a…', 'shortened'],
  ['rf_a–b', 'dash'],
  ['ｒｆ_a', 'character'],
  ['rf_ä', 'character'],
  ['', 'Enter a key'],
])('%j is not sent', (key, cause) => expect(whyNoKey(key)).toContain(cause));

test.each([
  ['"rf_a"', 'quotes'],
  ['`rf_a`', 'quotes'],
  ['RUNFEED_API_KEY=rf_a', 'equals sign'],
  ['http://127.0.0.1:4280/#key=rf_a', 'link'],
  ['rf_a.', 'punctuation'],
])('%j is sent, and explained if it is refused', (key, cause) => {
  expect(whyNoKey(key)).toBeUndefined();
  expect(adviceOnRefused(key)).toContain(cause);
});

test('a plain key gets no advice', () => expect(adviceOnRefused('YWJj+/8=')).toBeUndefined());
