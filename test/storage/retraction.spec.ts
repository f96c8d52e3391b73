import fc from 'fast-check';
import { draftFromJson, emptyRun, newEventId, RunFold, StoredEvent } from '#libs/events';
import { prepareInsert, selectEvents, Store } from '#libs/store';
import { createDatabase } from '../support/servers.js';

let store: Store;
beforeAll(async () => void (store = await Store.open(await createDatabase())));
afterAll(() => store.close());

const maybe = (...values: string[]) => fc.constantFrom(undefined, ...values);
const span_id = maybe('a', 'b', 'c');
const delta = fc.record({
  type: fc.constantFrom('text.delta', 'reasoning.delta'),
  context: fc.record({ span_id, message_id: maybe('m', 'n') }),
});
const boundary = fc.record({
  type: fc.constantFrom('step.started', 'step.started', 'step.retracted', 'step.completed', 'tool.started'),
  context: fc.record({ span_id, parent_span_id: span_id }),
  data: fc.record({ outermost: fc.boolean() }),
});
const attempt = fc.record({ type: fc.constantFrom('checkpoint', 'checkpoint', 'run.resumed') });
const inputs = fc.array(fc.oneof({ arbitrary: delta, weight: 12 }, { arbitrary: boundary, weight: 3 }, attempt), {
  maxLength: 200,
  size: 'max',
});

/** The view has one row for a message that has an id, even if a tool call stands within it. */
function rowsOf(parts) {
  const rows = [];
  for (const { type, context, text, first_sequence, last_sequence } of parts) {
    const id = context.message_id;
    const row = id && rows.find((other) => other.type === type && other.context.message_id === id);
    if (row) Object.assign(row, { text: row.text + text, last_sequence });
    else rows.push({ type, context, text, first_sequence, last_sequence });
  }
  return rows;
}

test('the messages view agrees with the fold, however events are batched, and history stays whole', async () => {
  let withdrawn = 0;
  const agrees = fc.asyncProperty(inputs, fc.integer({ min: 4, max: 200 }), async (given, batch) => {
    const runId = newEventId();
    let checkpoint_sequence = 0;
    const events = given.map((input, at) => {
      if (input.type === 'checkpoint') checkpoint_sequence = at + 1;
      const data = input.type === 'run.resumed' ? { checkpoint_sequence } : { text: `${at}é😀 ` };
      return new StoredEvent(at + 1, draftFromJson(runId, { data, ...input }).text);
    });
    for (let at = 0; at < events.length; at += batch)
      await prepareInsert(new Map([[runId, events.slice(at, at + batch)]]))(store);

    const fold = new RunFold(JSON.parse);
    let saved = emptyRun;
    for (const { envelope } of events) {
      fold.add(envelope);
      const resumed = new RunFold(JSON.parse, saved);
      resumed.add(envelope);
      saved = resumed.view();
    }
    expect(saved).toEqual(fold.view());
    const filtered = new RunFold(JSON.parse);
    for (const { type, envelope } of events) if (type !== 'checkpoint') filtered.add(envelope);
    expect(filtered.view().text).toBe(saved.text);
    const rows = await store.query(
      `SELECT replace(type, '.delta', '') AS type, context, text, first_sequence, last_sequence
       FROM runfeed.messages WHERE run_id = $1 ORDER BY first_sequence`,
      [runId],
    );
    expect(rows).toEqual(rowsOf(saved.parts));
    expect((await selectEvents(store, runId, 0)).map(({ json }) => json)).toEqual(events.map(({ json }) => json));
    if (events.some(({ type, dataText }) => type === 'text.delta' && !saved.text.includes(dataText!))) withdrawn++;
  });
  await fc.assert(agrees, { numRuns: 60 });
  expect(withdrawn).toBeGreaterThan(10);
});

test.each([1, 100])('the messages view has whole and split texts once each, in batches of %i', async (batch) => {
  const runId = newEventId();
  const say = (text) => ({ type: 'text.delta', data: { text } });
  const whole = (text, more = {}) => ({ type: 'message.completed', data: { text, ...more } });
  const events = [
    whole('a'),
    ...[say('b'), { type: 'tool.started' }, say('c'), { type: 'message.received', data: { text: '?' } }, say('d')],
    ...[whole('bcd'), whole('e'), whole('e', { restates: 'answer' }), whole('mine', { role: 'user' })],
    ...[{ type: 'step.started' }, whole('retracted'), { type: 'step.retracted' }, whole('f')],
    ...[{ type: 'checkpoint' }, whole('lost'), { type: 'run.resumed', data: { checkpoint_sequence: 15 } }],
  ].map((event, at) => new StoredEvent(at + 1, draftFromJson(runId, event).text));
  for (let at = 0; at < events.length; at += batch)
    await prepareInsert(new Map([[runId, events.slice(at, at + batch)]]))(store);
  const rows = await store.query<{ text: string }>(
    "SELECT text FROM runfeed.messages WHERE run_id = $1 AND type = 'text.delta' ORDER BY first_sequence",
    [runId],
  );
  expect(rows.map(({ text }) => text)).toEqual([...'abcdef']);
});
