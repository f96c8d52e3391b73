import fc from 'fast-check';
import { RunfeedError } from '#libs/events';
import { BodyDecoder } from '../http/text-decoder.js';
import { LineSplitter } from '../../../../libs/formats/src/decode/line-splitter.js';
import { RecordReader } from '#libs/formats';

const SEEDED = { seed: 20260115, numRuns: 500 };
const cuts = fc.array(fc.nat(), { maxLength: 30 });
const soup = (...pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 40, size: 'max' }).map((chosen) => chosen.join(''));
const text = fc.oneof(fc.string({ unit: 'binary' }), soup(...'{}[]",:\\\r\n\0\u2028\ufeff😀'));
const events = fc.array(fc.record({ type: text, data: fc.array(fc.dictionary(text, text, { maxKeys: 3 })) }), {
  minLength: 1,
  maxLength: 4,
});

const ENCODINGS = [
  (body) => Buffer.from(body),
  (body) => Buffer.from(body, 'utf16le'),
  (body) => Buffer.from(body, 'utf16le').swap16(),
];
const pretty = (value) => JSON.stringify(value, null, 2);
const LAYOUTS = [
  (all) => JSON.stringify(all),
  pretty,
  (all) => all.map(pretty).join('\n\n'),
  (all) => all.map((event) => `${JSON.stringify(event)}\n`).join(''),
  (all) => all.map((event) => JSON.stringify(event)).join(''),
  (all) => all.map((event) => `: note\ndata: ${pretty(event).replaceAll('\n', '\ndata:')}`).join('\n\n'),
];

function chunksOf(whole, places: number[]) {
  const ends = [...places.map((place) => place % (whole.length + 1)).sort((a, b) => a - b), whole.length];
  return ends.map((end, index) => whole.slice(ends[index - 1] ?? 0, end));
}

function decode(chunks: Buffer[], charset?: string) {
  const decoder = new BodyDecoder(charset);
  return [...chunks.map((chunk) => decoder.decode(chunk, false)), decoder.decode(Buffer.alloc(0), true)];
}

function read(chunks: string[]) {
  const records = [];
  const reader = new RecordReader((record) => records.push(record));
  try {
    for (const chunk of chunks) reader.push(chunk);
    reader.end();
    return { records };
  } catch (error) {
    return { records, error };
  }
}

test('events are read back under any layout, line ending, encoding and chunking', () => {
  const [layouts, encodings] = [fc.constantFrom(...LAYOUTS), fc.constantFrom(...ENCODINGS)];
  const [endings, marks] = [fc.constantFrom('\n', '\r\n', '\r'), fc.constantFrom('', '\ufeff')];
  const property = fc.property(events, layouts, endings, marks, encodings, cuts, (all, lay, end, mark, encode, at) => {
    const { records, error } = read(decode(chunksOf(encode(mark + lay(all).replaceAll('\n', end)), at)));
    expect(error).toBeUndefined();
    expect(JSON.stringify(records.map(({ value }) => value))).toBe(JSON.stringify(all));
  });
  fc.assert(property, SEEDED);
});

test('any text gives records or an error with a line, whatever the chunking', () => {
  const bodies = soup(...'{}[]",:\\\r\n 1', '{"a":1}', '"a":', 'data:', 'event:');
  const property = fc.property(bodies, cuts, (body, at) => {
    const whole = read([body]);
    expect(read(chunksOf(body, at))).toEqual(whole);
    if (!whole.error) return;
    expect(whole.error).toBeInstanceOf(RunfeedError);
    expect(whole.error.details.line).toBeGreaterThan(0);
  });
  fc.assert(property, SEEDED);
});

test("white space around a frame's name is not part of it", () => {
  expect(read(['event:  messages \t\ndata: {} \n \n']).records).toMatchObject([{ name: 'messages', value: {} }]);
});

test('lines do not depend on the chunking', () => {
  const property = fc.property(soup(...'a\r\n\u2028'), cuts, (body, at) => {
    const splitter = new LineSplitter();
    const lines = chunksOf(body, at).flatMap((chunk) => splitter.push(chunk));
    expect([...lines, splitter.partial]).toEqual(body.split(/\r\n|\r|\n/));
  });
  fc.assert(property, SEEDED);
});

test('bytes that are not UTF-8 are refused, never replaced', () => {
  const faults = fc.constantFrom([0xff], [0x80], [0xe2, 0x82], [0xed, 0xa0, 0x80]);
  const property = fc.property(text, faults, fc.constantFrom('', '"}'), cuts, (before, fault, after, at) => {
    const bytes = Buffer.concat([`{"a":"${before}`, fault, after].map((part) => Buffer.from(part)));
    expect(() => decode(chunksOf(bytes, at))).toThrow(/not valid UTF-8/);
  });
  fc.assert(property, SEEDED);
});

test('windows-1252 has its euro sign and quotes, under any chunking', () => {
  const BYTES = { '€': 0x80, '“': 0x93, '”': 0x94, '—': 0x97, é: 0xe9, a: 0x61 };
  const property = fc.property(soup(...Object.keys(BYTES)), cuts, (body, at) => {
    const bytes = Buffer.from([...body].map((character) => BYTES[character]));
    expect(decode(chunksOf(bytes, at), 'windows-1252').join('')).toBe(body);
  });
  fc.assert(property, SEEDED);
});
