import fc from 'fast-check';
import { countEvents, draftFromJson, draftsOf, packShortDeltas } from '#libs/events';
import type { RunLog, LogRecord } from '#libs/log';
import { History } from '#libs/reader';
import { selectEvents, selectRun, Store } from '#libs/store';
import { persistBatch } from '../../apps/persister/src/persist-batch.js';
import { delta, newRunId, range } from '../support/api.js';
import { connectPacking } from '../support/packing.js';
import { createDatabase, startNats, type TestServer } from '../support/servers.js';

let nats: TestServer;
let log: RunLog;
let store: Store;
beforeAll(async () => {
  nats = await startNats();
  [log, store] = await Promise.all([connectPacking(nats.url), createDatabase().then(Store.open)]);
});
afterAll(async () => {
  await Promise.all([log.close(), store.close()]);
  await nats.dispose();
});

async function logged(runId: string, batches: object[][]) {
  for (const batch of batches) await log.append(runId, { events: batch.map((event) => draftFromJson(runId, event)) });
  const records: LogRecord[] = [];
  for await (const record of log.records(runId, 0, Infinity)) records.push(record);
  return records;
}

async function stored(runId: string, after = 0) {
  const lines: string[] = [];
  for (let page; (page = await selectEvents(store, runId, after + lines.length)).length > 0;) {
    lines.push(...page.map(({ json }) => json));
  }
  return lines;
}

const persist = (records: LogRecord[]) => persistBatch(log, store, { stream: 0, records, unreadable: [] });

test('instances that start together migrate once', async () => {
  const url = await createDatabase();
  const stores = await Promise.all(range(1, 6).map(() => Store.open(url)));
  const rows = await stores[0].query<{ name: string }>('SELECT name FROM runfeed.migrations');
  expect(new Set(rows.map(({ name }) => name)).size).toBe(rows.length);
  expect(await stores[0].query('SELECT id FROM runfeed.installation')).toHaveLength(1);
  await Promise.all(stores.map((each) => each.close()));
});

test('a reader that may stop early gets pages that double, up to the end of its range', async () => {
  const runId = newRunId();
  await persist(await logged(runId, [range(1, 100).map((n) => ({ type: 'note', data: { n } }))]));
  const pages: number[][] = [];
  for await (const { events } of new History(log, store).pages(runId, 5, 90, 10))
    pages.push(events.map(({ sequence }) => sequence));
  expect(pages).toEqual([range(6, 15), range(16, 35), range(36, 75), range(76, 90)]);
});

test('records in any order, repeated and at once, give exactly the log from any cursor', async () => {
  const text = fc.string({
    unit: fc.constantFrom('a', ' ', '\0', '\n', '\ud83d', '\ude00', '"', '\\', 'é'),
    maxLength: 5,
  });
  const event = fc.record(
    {
      type: fc.constantFrom('text.delta', 'text.delta', 'reasoning.delta', 'note'),
      data: fc.oneof(
        { weight: 30, arbitrary: fc.record({ text }) },
        fc.jsonValue({ maxDepth: 2 }),
        fc.constant({ text: 'x'.repeat(9000) }),
      ),
      context: fc.record({ message_id: fc.constantFrom('a', 'b', '\0') }),
      timestamp: fc.constantFrom(0, 1768473005.123456, '1969-01-01T00:00:00Z'),
    },
    { requiredKeys: ['type', 'data'] },
  );
  const batches = fc.array(fc.array(event, { minLength: 1, maxLength: 60, size: 'max' }), {
    minLength: 1,
    maxLength: 10,
  });
  const deliveries = fc.array(fc.array(fc.nat(), { minLength: 1 }), { maxLength: 5 });
  const property = fc.asyncProperty(
    batches,
    deliveries,
    fc.nat(),
    fc.boolean(),
    async (given, picks, cursor, atOnce) => {
      const runId = newRunId();
      const records = await logged(runId, given);
      const rounds = picks.map((pick) => pick.map((index) => records[index % records.length]));
      if (atOnce) await Promise.all(rounds.map(persist));
      else for (const round of rounds) await persist(round);
      expect((await persist(records.slice(-1))).setAside).toEqual([]);
      const expected = (await Promise.all(records.map((record) => log.eventsOf(record))))
        .flat()
        .map(({ json }) => json);
      expect(await stored(runId)).toEqual(expected);
      expect(await stored(runId, cursor % expected.length)).toEqual(expected.slice(cursor % expected.length));
      expect((await selectRun(store, runId))?.last_sequence).toBe(expected.length);
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 40 });
});

test('packs, retried in part, give the events that were sent, from the log and from Postgres', async () => {
  const text = fc.string({ unit: fc.constantFrom(...'a\0\n"\\é', '\ud83d', '\ude00'), maxLength: 4 });
  const pack = fc.record({
    type: fc.constantFrom('text.delta', 'reasoning.delta'),
    texts: fc.oneof(fc.array(text, { minLength: 1, maxLength: 200, size: 'max' }), fc.array(text, { minLength: 1 })),
    context: fc.constantFrom(undefined, { message_id: 'a' }, { message_id: 'b', long: 'x'.repeat(1500) }),
    hasIds: fc.boolean(),
  });
  const batch = fc.tuple(fc.array(pack, { minLength: 1, maxLength: 3 }), fc.nat());
  const property = fc.asyncProperty(fc.array(batch, { minLength: 1, maxLength: 4 }), async (batches) => {
    const runId = newRunId();
    const expected: string[] = [];
    for (const [given, cut] of batches) {
      const events = given.map(({ hasIds, ...item }) => {
        const times = item.texts.map((_, at) => (at === 0 ? 1768473005120 : (at % 5) - 1));
        const ids = hasIds ? item.texts.map((_, at) => `"${at}`) : undefined;
        return packShortDeltas(runId, { ...item, times, ids }, () => undefined);
      });
      const drafts = draftsOf(runId, events);
      const idempotency = { key: 'k', offset: expected.length };
      await log.append(runId, { events: drafts.slice(0, cut % drafts.length), idempotency });
      const { last } = await log.append(runId, { events, idempotency });
      expect(last).toBe(expected.length + countEvents(events));
      for (const draft of drafts) expected.push(`{"sequence":${expected.length + 1},${draft.text}`);
    }
    const records = await logged(runId, []);
    expect(records.at(-1).body.toString()).toMatch(/^\[/);
    const inLog = (await Promise.all(records.map((record) => log.eventsOf(record)))).flat();
    expect(inLog.map(({ json }) => json)).toEqual(expected);
    for (const record of records) expect((await persist([record])).setAside).toEqual([]);
    expect(await stored(runId)).toEqual(expected);
  });
  await fc.assert(property, { seed: 11, numRuns: 20 });
});

test('a pack is selected, ignored and recognised by its ids as its events would be', async () => {
  const runId = newRunId();
  const pack = (type, ids) => packShortDeltas(runId, { type, texts: ids, ids }, () => undefined);
  const events = [pack('reasoning.delta', ['r']), pack('text.delta', ['a', 'b'])];
  expect(await log.append(runId, { events, options: { events: 'chat' } })).toMatchObject({ first: 1, last: 2 });
  const late = packShortDeltas(runId, { type: 'text.delta', texts: ['x', 'y'] }, () => undefined);
  const again = [pack('text.delta', ['b', 'c']), draftFromJson(runId, { type: 'run.completed' }), late];
  expect(await log.append(runId, { events: again })).toMatchObject({ first: 2, last: 4, ignored: 2 });
});

test('people can query events and assembled messages with SQL', async () => {
  const runId = newRunId();
  const say = (message_id: string, text: string) => delta(text, { context: { message_id } });
  const tool = { type: 'tool.started', data: { name: 'sea\0rch' } };
  const records = await logged(runId, [[say('a', 'Hel'), say('b', 'By')], [tool], [say('b', 'e'), say('a', 'lo')]]);
  for (const record of records) await persist([record]);
  const select = (sql: string) => store.query(`${sql} WHERE run_id = $1 ORDER BY 1`, [runId]);
  expect(await select('SELECT message_id, text FROM runfeed.messages')).toEqual([
    { message_id: 'a', text: 'Hello' },
    { message_id: 'b', text: 'Bye' },
  ]);
  expect(await select("SELECT sequence, data ->> 'name' AS name FROM runfeed.events")).toEqual([
    { sequence: 3, name: 'sea\ufffdrch' },
  ]);
});

test('an emoji whose halves are stored in two passes is whole in the assembled text', async () => {
  const runId = newRunId();
  for (const record of await logged(runId, [[delta('a\ud83d')], [delta('\ude00')], [delta('b')]]))
    await persist([record]);
  expect(await store.query('SELECT text FROM runfeed.messages WHERE run_id = $1', [runId])).toEqual([{ text: 'a😀b' }]);
});

test('the columns for queries hold the data and the context, or null without one', async () => {
  const runId = newRunId();
  const events = [
    { type: 'a', data: { context: 'inner' } },
    { type: 'b', data: null, metadata: { context: {} }, context: { node: '",\\}' } },
    { type: 'c', data: 'text' },
  ];
  await persist(await logged(runId, [events]));
  const sql = 'SELECT type, data, context FROM runfeed.events WHERE run_id = $1 ORDER BY sequence';
  expect(await store.query(sql, [runId])).toEqual(
    events.map(({ type, data, context = null }) => ({ type, data, context })),
  );
});
