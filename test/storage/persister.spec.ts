import fc from 'fast-check';
import { draftFromJson } from '#libs/events';
import { RunLog, type LogRecord } from '#libs/log';
import { History } from '#libs/reader';
import { selectEvents, selectRun, Store } from '#libs/store';
import { persistBatch } from '../../apps/persister/src/persist-batch.js';
import { delta, newRunId, range } from '../support/api.js';
import { createDatabase, startNats, type TestServer } from '../support/servers.js';

let nats: TestServer;
let log: RunLog;
let store: Store;
beforeAll(async () => {
  nats = await startNats();
  [log, store] = await Promise.all([RunLog.connect({ url: nats.url }), createDatabase().then(Store.open)]);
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
