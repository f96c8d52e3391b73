import { firstValueFrom, of } from 'rxjs';
import { StoredEvent } from '#libs/events';
import { Query } from '../http/query.js';
import { readThrough, selectEvents } from './filters.js';
import { encodeFrames } from './frames.js';
import { View } from './view.js';

const eventsOf = (...types) =>
  types.map((type, at) => {
    const envelope = { id: `e${at}`, type, run_id: 'r', timestamp: '2026-01-01T00:00:00.000Z', data: { text: 'a' } };
    return new StoredEvent(at + 1, JSON.stringify(envelope).slice(1));
  });
const events = eventsOf('text.delta', 'text.delta', 'tool.started');

function read(page, search, last = encodeFrames) {
  const view = new View(new Query({ url: `/?${search}` }));
  return firstValueFrom(of(page).pipe(selectEvents('r', view), last(view)));
}

test.each([
  ['', false, [1, 2, 3]],
  ['', true, [2, 3]],
  ['coalesce=0', true, [1, 2, 3]],
  ['types=text.delta', false, [1, 2]],
  ['types=text.delta', true, [2]],
])('readers of "%s" share one buffer (archived: %s)', async (search, archived, sequences) => {
  const page = { events, archived };
  await read(page, 'types=tool.started');
  const frames = await read(page, search);
  expect(frames).toBeInstanceOf(Buffer);
  expect(
    String(frames)
      .match(/(?<=^id: )\d+/gm)
      .map(Number),
  ).toEqual(sequences);
  expect(await read(page, search)).toBe(frames);
});

test('deltas join across hidden events, but not across a hidden checkpoint', async () => {
  const events = eventsOf('text.delta', 'progress', 'text.delta', 'checkpoint', 'text.delta');
  const page = await read({ events, archived: true }, 'types=text.delta', () => (pages) => pages);
  expect(page.events.map(({ dataText }) => dataText)).toEqual(['aa', 'a']);
});

test('a filtered page still tells how far the run was read', async () => {
  const page = await read({ events, archived: true }, 'types=text.delta', () => (pages) => pages);
  expect(readThrough(page)).toBe(3);
});
