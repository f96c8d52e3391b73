import fc from 'fast-check';
import { draftFromJson, newEventId, StoredEvent } from '#libs/events';
import { prepareInsert, Store } from '#libs/store';
import { startPostgres } from '../support/servers.js';

const TOKENS = 10_000;
/** What one pass of the persister sees of a model that writes 50 tokens a second. */
const PER_PASS = 10;

let postgres;
// On a shared server, another test's open transaction would keep dead rows from being pruned.
beforeAll(async () => void (postgres = await startPostgres()));
afterAll(() => postgres.dispose());

test('a 10,000-token answer takes at most a tenth of the space of a row per token', async () => {
  const store = await Store.open(postgres.url);
  const runId = `run_${newEventId()}`;
  const words = fc.sample(fc.lorem({ maxCount: 1 }), { seed: 1, numRuns: TOKENS });
  const gaps = fc.sample(fc.integer({ min: 5, max: 35 }), { seed: 2, numRuns: TOKENS, unbiased: true });
  let time = Date.parse('2026-01-15T10:30:05Z');
  const answer = (type: string) =>
    words.map((word, index) => {
      time += gaps[index];
      const input = { type, id: newEventId(time), timestamp: time, data: { text: ` ${word.slice(0, 4)}` } };
      return new StoredEvent(index + 1, draftFromJson(runId, input).text);
    });

  const deltas = answer('text.delta');
  for (let at = 0; at < TOKENS; at += PER_PASS)
    await prepareInsert(new Map([[runId, deltas.slice(at, at + PER_PASS)]]))(store);
  await prepareInsert(new Map([[runId, answer('text.token')]]))(store);

  // As they lie on disk, indexes and dead rows included.
  const [{ packed, rowEach }] = await store.query<{ packed: number; rowEach: number }>(
    `SELECT pg_total_relation_size('runfeed.deltas') AS packed, pg_total_relation_size('runfeed.events') AS "rowEach"`,
  );
  await store.close();
  expect(packed).toBeLessThanOrEqual(rowEach / 10);
});
