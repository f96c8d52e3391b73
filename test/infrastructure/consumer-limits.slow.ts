// The workers read the log within the limits that NATS puts on consumers, and several instances share the work.
import { DiscardPolicy, nanos, type JetStreamManager } from 'nats';
import { delta, newRunId, range, sequencesOf } from '../support/api.js';
import { EVENT_STREAM, withNats } from '../support/jetstream.js';
import { scrape } from '../support/metrics.js';
import { Receiver } from '../support/receiver.js';
import { startNats, until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;
let receiver: Receiver;

const manage = <T>(work: (manager: JetStreamManager) => Promise<T>) =>
  withNats(stack.nats.url, async (nats) => work(await nats.jetstreamManager()));
const persisted = (runId: string, sequence: number) =>
  until(async () => {
    const sql = 'SELECT FROM runfeed.runs WHERE run_id = $1 AND last_sequence = $2';
    return (await stack.query(sql, [runId, sequence])).length > 0;
  }, `event ${sequence} in Postgres`);

beforeAll(async () => {
  const nats = await startNats({
    jetstream: 'max_memory_store: 0, limits { max_request_batch: 7, max_ack_pending: 5 }',
  });
  // A stream's max_consumers cannot be changed later on every version of the server.
  await withNats(nats.url, async (connection) => {
    await (
      await connection.jetstreamManager()
    ).streams.add({
      name: EVENT_STREAM,
      subjects: ['runfeed.events.>'],
      republish: { src: 'runfeed.events.>', dest: 'runfeed.live.>' },
      metadata: { runfeed_streams: '1' },
      discard: DiscardPolicy.New,
      allow_direct: true,
      max_consumers: 2,
      consumer_limits: { inactive_threshold: nanos(20_000) },
    });
  });
  [stack, receiver] = await Promise.all([startStack({ apps: ['sse'], nats }), Receiver.start()]);
  await receiver.register(stack.api, { types: ['run.completed'] });
});
afterAll(() => Promise.all([stack?.stop(), receiver?.close()]));

test('a backlog is stored in one transaction, however small the pulls must be', async () => {
  const runId = newRunId();
  for (const n of range(1, 60)) await stack.api.publish(runId, { type: 'note', data: { n } });
  await stack.start('persister');
  await persisted(runId, 60);
  expect(await stack.query('SELECT DISTINCT xmin::text FROM runfeed.events')).toHaveLength(1);
});

test('two persisters and a dispatcher share two consumers, and either persister carries on alone', async () => {
  const first = stack.apps.persister!;
  const second = await stack.start('persister');
  await until(async () => (await manage((manager) => manager.streams.info(EVENT_STREAM))).state.consumer_count === 2);
  await stack.start('webhook-dispatcher');
  const runId = newRunId();
  await stack.api.publish(runId, [delta('a'), { type: 'run.completed' }]);
  expect(sequencesOf(await receiver.waitFor(1, runId))).toEqual([2]);
  await persisted(runId, 2);

  const storedBy = async ({ url }: typeof first) => (await scrape(url)).runfeed_events_persisted_total;
  await until(async () => (await storedBy(first)) + (await storedBy(second)) === 62);
  const [leader, other] = (await storedBy(second)) > 0 ? [second, first] : [first, second];
  leader.process.signal('SIGKILL');
  const next = newRunId();
  await stack.api.publish(next, delta('b'));
  await persisted(next, 1);
  await until(async () => (await scrape(other.url))['runfeed_consumer_lag_messages{consumer="persister"}'] === 0);
  stack.apps.persister = other;
});

test('a persister that cannot store says so at /readyz, until it can', async () => {
  const { api } = stack.apps.persister!;
  const runId = newRunId();
  await stack.query('ALTER TABLE runfeed.events RENAME TO moved');
  await stack.api.publish(runId, { type: 'note' });
  await until(async () => /to persist: .*does not exist/.test((await api.get('/readyz')).text));
  await stack.query('ALTER TABLE runfeed.moved RENAME TO events');
  await persisted(runId, 1);
  await until(async () => (await api.get('/readyz')).body.status === 'ok');
});
