import fc from 'fast-check';
import { draftFromJson } from '#libs/events';
import { decodeEvents, decodeRecord, encodeRecord, UnreadableRecord } from './record.js';
import { Names } from './subjects.js';

const SEEDED = { seed: 20260115, numRuns: 300 };
const text = fc.string({ unit: fc.constantFrom(...'a"\\\n\r\0\u2028😀', '\ud83d') });
const batches = fc.tuple(fc.string({ minLength: 1 }), fc.nat(), fc.array(text)).map(([runId, before, values]) => {
  const lines = values.map((data) => draftFromJson(runId, { type: 'a', data }).text);
  const state = { sequence: before + lines.length, status: 'running', created_at: '2026-01-15T10:30:05.120Z' };
  const header = { v: 1, write: 'w', count: lines.length, state };
  const data = encodeRecord(header, lines.join('\n'));
  return {
    runId,
    before,
    values,
    header,
    message: { subject: new Names().subject('events', runId), position: 1, time: 2, data },
  };
});

test('a record gives back its run, header and numbered events', () => {
  const property = fc.property(batches, ({ runId, before, values, header, message }) => {
    const record = decodeRecord(message);
    expect(record).toMatchObject({ key: runId, header });
    expect(decodeEvents(record).map(({ json }) => JSON.parse(json))).toMatchObject(
      values.map((data, index) => ({ sequence: before + index + 1, run_id: runId, data })),
    );
  });
  fc.assert(property, SEEDED);
});

test.each([
  '["text.delta","nonsense",[1],["a"]]',
  '["note",["x"],[1],["a"]]',
  '["text.delta",["x"],[-1],["a"]]',
  '["text.delta",["x"],[1],[1]]',
  '["text.delta",["x"],[1],["a","b"]]',
  '["text.delta",["x","y"],[1,0],["a","b"]]',
  '["text.delta",["x"],[1],["a"',
])('the pack %s is unreadable', (line) => {
  const record = { key: 'r', header: { count: 1, state: { sequence: 1 } }, body: Buffer.from(line) };
  expect(() => decodeEvents(record)).toThrow(UnreadableRecord);
});

test('a record cut short before its last event is unreadable', () => {
  const property = fc.property(batches, fc.nat(), ({ message }, place) => {
    const data = message.data.subarray(0, 1 + (place % message.data.lastIndexOf('\n')));
    expect(() => decodeEvents(decodeRecord({ ...message, data }))).toThrow(UnreadableRecord);
  });
  fc.assert(property, SEEDED);
});
