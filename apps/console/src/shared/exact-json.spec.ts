import { stringify } from '#libs/client';
import { parseExactly, writeExactly } from './exact-json.js';

test('numbers and the order of keys come back as they were', () => {
  const json = '{"10":0.1234567890123456789012,"2":[1e400,1.0,-0,12345678901234567891],"__proto__":{"a":1}}';
  expect(writeExactly(parseExactly(json))).toBe(json);
  expect(writeExactly(parseExactly('{"10":1e400,"2":0}'), 2)).toBe('{\n  "10": 1e400,\n  "2": 0\n}');
});

test('the client sends a large integer back unchanged', () => {
  expect(stringify(parseExactly('[12345678901234567891]'))).toBe('[12345678901234567891]');
});
