import { draftFromJson } from '#libs/events';
import { parseDeltas, RunLog } from '#libs/log';
import { delta, newRunId, range, sequencesOf } from '../support/api.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let log: RunLog;
beforeAll(async () => {
  stack = await startStack({ apps: ['sse', 'persister', 'webhook-dispatcher'] });
  log = await RunLog.connect({ url: stack.nats.url });
});
afterAll(async () => {
  await log.close();
  await stack.stop();
});

const append = (runId: string, events: object[], more = {}) =>
  log.append(runId, { events: events.map((event) => draftFromJson(runId, event)), ...more });

async function headersOf(runId: string) {
  const headers = [];
  for await (const { header } of log.records(runId, 0, Infinity)) headers.push(header);
  return headers;
}

test('only a record that adds nothing but deltas of one type is left unparsed', async () => {
  const runId = newRunId();
  const after = (await log.status())[0].position;
  const labelled = () => ({ options: { labels: { a: 'b' } } });
  await append(runId, [delta('begins the run')]);
  await append(runId, [delta('a'), delta('b')]);
  await append(runId, [delta('changes the labels')], labelled());
  await append(runId, [delta('c')], labelled());
  await append(runId, [delta('d'), { type: 'reasoning.delta', data: { text: 'e' } }]);
  await append(runId, [delta('f', { source: { format: 'x', type: 'chunk' } })]);
  await append(runId, [{ type: 'a"b.delta', data: { text: 'g' } }]);
  await append(runId, [{ type: 'progress' }]);
  const consumer = await log.openConsumer(0, { role: 'webhooks', after, displace: false });
  const batch = await consumer.next(1_000);
  consumer.close();
  expect(batch.records.map(({ header }) => header.state.sequence)).toEqual([1, 4, 7, 8, 9, 10]);
  expect(batch.deltas.map(({ type }) => type)).toEqual(['text.delta', 'text.delta']);
  expect(parseDeltas(batch).records).toHaveLength(8);
});

test('deltas that nothing follows reach Postgres, with an emoji whole across two large passes', async () => {
  const runId = newRunId();
  const textIs = (text: string) => async () =>
    (await stack.query('SELECT text FROM runfeed.messages WHERE run_id = $1', [runId]))[0]?.text === text;
  const many = range(1, 30).map(() => delta('a'));
  const text = 'a'.repeat(30);
  await append(runId, [...many, delta('\ud83d')]);
  await until(textIs(`${text}\ufffd`));
  await append(runId, [delta('\ude00'), ...many]);
  await until(textIs(`${text}😀${text}`));
  await append(runId, many);
  await until(textIs(`${text}😀${text}${text}`));
  expect(await stack.query('SELECT FROM runfeed.deltas WHERE run_id = $1', [runId])).toHaveLength(2);
});

test('what arrives while a write is in flight joins into one record', async () => {
  const runId = newRunId();
  const results = await Promise.all([...'abcd'].map((text) => append(runId, [delta(text)])));
  expect(results.map(({ last }) => last)).toEqual([1, 2, 3, 4]);
  expect((await headersOf(runId)).map(({ count }) => count)).toEqual([1, 3]);
});

test('an endpoint made while the dispatcher skips a busy log gets every later delta', async () => {
  let busy = true;
  const noise = range(1, 40).map(async () => {
    for (const runId = newRunId(); busy;) await append(runId, [delta('noise')]);
  });
  const receiver = await Receiver.start();
  try {
    // Only the persister's consumer is left.
    await until(async () => (await log.status())[0].consumers === 1);
    await receiver.register(stack.api, { types: ['reasoning.delta'] });
    const runId = newRunId();
    for (const text of 'abc') await append(runId, [{ type: 'reasoning.delta', data: { text } }]);
    busy = false;
    expect(sequencesOf(await receiver.waitFor(3))).toEqual([1, 2, 3]);
  } finally {
    busy = false;
    await Promise.all([...noise, receiver.close()]);
  }
});
