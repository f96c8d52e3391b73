import { draftFromJson, StoredEvent, type RunState } from '#libs/events';
import { BodyMemory } from '../limits/body-memory.js';
import { readClaim } from '../limits/read-memory.js';
import { RunContents } from './run-contents.js';

function setUp() {
  const stored = { text: 'first', replays: 0, broken: false };
  const contents = new RunContents({
    async *pages() {
      stored.replays++;
      if (stored.broken) throw new Error('down');
      const { text } = draftFromJson('r', { type: 'text.delta', data: { text: stored.text } });
      yield { events: [new StoredEvent(1, text)], archived: false };
    },
  });
  const read = async (changes: Partial<RunState> = {}) => {
    const state: RunState = { sequence: 1, status: 'completed', created_at: '2026-01-01T00:00:00.000Z', ...changes };
    return JSON.parse(
      String(await contents.json('r', { state, time: 0 }, readClaim('default', new BodyMemory(100_000)))),
    ).text;
  };
  return { stored, read };
}

test('a finished run is replayed once', async () => {
  const { stored, read } = setUp();
  expect([await read(), await read()]).toEqual(['first', 'first']);
  expect(stored.replays).toBe(1);
});

test('a later run of the same id and length has its own contents', async () => {
  const { stored, read } = setUp();
  await read();
  stored.text = 'second';
  expect(await read({ created_at: '2026-02-01T00:00:00.000Z' })).toBe('second');
});

test('a run that is too large is refused without another replay, also once it has grown', async () => {
  const { stored, read } = setUp();
  stored.text = 'x'.repeat(20_000);
  await expect(read({ status: 'running' })).rejects.toMatchObject({ code: 'request_too_large' });
  await expect(read({ sequence: 2 })).rejects.toMatchObject({ code: 'request_too_large' });
  expect(stored.replays).toBe(1);
});

test('a failure is not remembered', async () => {
  const { stored, read } = setUp();
  stored.broken = true;
  await expect(read()).rejects.toThrow('down');
  stored.broken = false;
  expect(await read()).toBe('first');
});
