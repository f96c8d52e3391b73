import { LIMITS } from '../limits.js';
import { draftFromJson } from './draft.js';
import { newEventId } from './event-id.js';
import { packDrafts } from './pack-drafts.js';
import { countOf, draftsOf, PackedDeltas } from './packed-deltas.js';
import { packShortDeltas, shortDeltasJson } from './short-deltas.js';

const TIME = 1768473005120;
const idsOf = (pack) => pack.toEvents('r', 1).map(({ envelope }) => envelope.id);
const short = (fields) => packShortDeltas('r', { type: 'text.delta', ...fields }, () => undefined);

test('ids stay unique past the end of the counter, and a slice keeps them', () => {
  const packs = [40_000, 40_000, 70_000].map((count) => short({ texts: Array(count).fill('a') }));
  const ids = packs.flatMap((pack) => [...pack.texts.map((_, index) => pack.idAt(index)), newEventId(pack.times[0])]);
  expect(new Set(ids).size).toBe(150_003);
  expect(ids.filter((id) => !/^\w{8}-\w{4}-7\w{3}-[89ab]\w{3}-\w{12}$/.test(id))).toEqual([]);
  expect(idsOf(packs[2].slice(65_535, 65_538))).toEqual(ids.slice(80_002 + 65_535, 80_002 + 65_538));
});

test('the short form gives the events that whole envelopes give', () => {
  const sent = PackedDeltas.of('text.delta', '{"message_id":"m"}');
  sent.add('a"\n', TIME);
  sent.add('\ud83d', TIME + 5);
  const pack = short({ ...JSON.parse(shortDeltasJson(sent)), ids: ['x"', 'y'] });
  const whole = (id, text, timestamp) =>
    draftFromJson('r', { type: 'text.delta', id, timestamp, data: { text }, context: { message_id: 'm' } });
  expect(pack.toDrafts('r')).toEqual([whole('x"', 'a"\n', TIME), whole('y', '\ud83d', TIME + 5)]);
});

test('a delta of the short form may not be larger than an event', () => {
  expect(() => short({ texts: ['a', '\0'.repeat(LIMITS.eventBytes / 6 + 1)] })).toThrow(/over the limit/);
});

test('neighbouring drafts of one shape become a pack, and come back the same', () => {
  const tool = (tool_call_id, text) => ({ type: 'tool.input.delta', data: { tool_call_id, index: 0, text } });
  const foreign = (text) => ({ type: 'text.delta', data: { text }, source: { format: 'f', type: 'chunk' } });
  const nested = { type: 'text.delta', data: { inner: { text: 'a' } } };
  const fine = { ...foreign('d'), timestamp: '2026-01-15T10:30:05.120456Z' };
  const events = [tool('a', '{"'), tool('a', 'x'), tool('b', '{'), foreign('a'), foreign('b'), fine, nested, nested];
  const drafts = events.map((event) => draftFromJson('r', event));
  const packed = packDrafts(drafts);
  expect(packed.map(countOf)).toEqual([2, 1, 2, 1, 1, 1]);
  expect(packed[0].ids).toEqual(expect.any(String));
  expect(draftsOf('r', packed)).toEqual(drafts);
});
