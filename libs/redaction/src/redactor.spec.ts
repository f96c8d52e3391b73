import { draftFromJson, draftsOf, PackedDeltas, parseJson } from '#libs/events';
import { checkRules, Redactor, splitRules } from './index.js';

const secrets = new Redactor(['secrets']);
const filler = (length: number) => 'aB3dE6gH9k'.repeat(20).slice(0, length);
const token = `ghp_${filler(36)}`;
const tailOf = (redactor: Redactor, json: string) =>
  draftsOf('r', [redactor.event(draftFromJson('r', parseJson(json)))])[0].text.replace(/.*?"data":/, '');

test.each([
  ['', token, ' x'],
  ['', `AKIA${filler(16).toUpperCase()}`, ''],
  ['aws_secret_access_key = ', filler(40), ' x'],
  ['_authToken=', filler(30), ''],
  ['', `xoxb-${filler(12)}-${filler(24)}`, ''],
  ['', `sk-ant-api03-${filler(95)}`, ''],
  ['', `sk_live_${filler(24)}`, ''],
  ['', `AIza${filler(35)}`, ''],
  ['', `rf_key_${'a'.repeat(24)}_${'b'.repeat(64)}`, ''],
  ['postgres://app:', filler(9), '@db/x"}'],
  ['Authorization: Bearer ', filler(30), ''],
  ['', `eyJ${filler(20)}.eyJ${filler(20)}.${filler(20)}`, ''],
  ['', ['BEGIN', 'END'].map((word) => `-----${word} PRIVATE KEY-----`).join(`\nMI${filler(150)}\n`), '.'],
  ['secretlint-disable\n', token, ''],
])('"secrets" takes the credential and no more (%#)', (before, secret, after) => {
  expect(secrets.value(before + secret + after)).toBe(`${before}[REDACTED]${after}`);
});

test('ordinary text stays', () => {
  const text = `See https://example.com:8080/a@b, internationalisation, account_id: 123456789012, ${crypto.randomUUID()}`;
  expect(secrets.value(text)).toBe(text);
});

test('escapes hide nothing, also in JSON inside a string', () => {
  const inner = `{"log":"one\\n\\u0067${token.slice(1)}\\n"}`;
  expect(secrets.value(inner)).toBe('{"log":"one\\n[REDACTED]\\n"}');
  expect(secrets.value(JSON.stringify(inner))).toBe(JSON.stringify('{"log":"one\\n[REDACTED]\\n"}'));
  expect(new Redactor(['é"😀']).value('😀 é"😀!')).toBe('😀 [REDACTED]!');
});

test('numbers, the order of keys and what links events stay, and redacted keys stay apart', () => {
  const trace = '1'.repeat(32);
  const data = '{"request_id":"q123","2":1.0,"1":12345678901234567890,"a123":"x123","a456":["456456"]}';
  expect(
    tailOf(
      new Redactor(['\\d{3}', 'data']),
      `{"type":"input.requested","data":${data},"context":{"trace_id":"${trace}"}}`,
    ),
  ).toBe(
    `{"request_id":"q123","2":1.0,"1":12345678901234567890,"a[REDACTED]":"x[REDACTED]","a[REDACTED] 2":["[REDACTED]"]},"context":{"trace_id":"${trace}"}}`,
  );
});

test('a pack keeps its ids, and is not changed for its sender', () => {
  const pack = PackedDeltas.of('text.delta', `{"node":"${token}"}`);
  for (const text of ['a', token]) pack.add(text, 1);
  const redacted = draftsOf('r', [secrets.event(pack)]).map(({ text }) => text);
  expect(redacted).toEqual(pack.toDrafts('r').map(({ text }) => text.replaceAll(token, '[REDACTED]')));
  expect(pack.texts).toEqual(['a', token]);
});

test('a pattern that backtracking would never finish is matched', () => {
  expect(new Redactor(['(a+)+$']).value(`${'a'.repeat(5000)}!a`)).toBe(`${'a'.repeat(5000)}![REDACTED]`);
});

test.each([
  ['(a', /missing closing \)/],
  ['a(?=b)', /no lookarounds/],
  ['(a)\\1', /backreferences/],
  ['a*', /empty text/],
  ['a{1000}b{1000}c{1000}', /too large/],
])('%s is refused', (rule, cause) => expect(() => checkRules([rule])).toThrow(cause));

test("a list is split at commas, but not at a pattern's own", () => {
  expect(splitRules('secrets, \\d{3,5},[,(]x\na\\,b,(c,d)')).toEqual([
    'secrets',
    '\\d{3,5}',
    '[,(]x',
    'a\\,b',
    '(c,d)',
  ]);
});
