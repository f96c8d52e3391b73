import { connect } from '#libs/emitter';
import { delta, range, sequencesOf, textOf } from '../support/api.js';
import { messagesIn, withNats } from '../support/jetstream.js';
import { NatsCluster } from '../support/nats-cluster.js';
import { runCli } from '../support/processes.js';
import { Receiver } from '../support/receiver.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const RUNS = range(1, 16).map((number) => `run_${number}`);
let cluster: NatsCluster;
let stack: Stack;
let receiver: Receiver;

const eventStreams = () =>
  withNats(cluster.url, async (nats) => {
    const all = await (await nats.jetstreamManager()).streams.list().next();
    return all.filter(({ config }) => config.name.startsWith('RUNFEED_EVENTS_'));
  });

beforeAll(async () => {
  [cluster, receiver] = await Promise.all([NatsCluster.start(), Receiver.start()]);
  stack = await startStack({
    apps: ['sse', 'persister', 'webhook-dispatcher'],
    nats: cluster.nodes[0],
    env: { NATS_URL: cluster.url, RUNFEED_NATS_REPLICAS: '3', RUNFEED_NATS_STREAMS: '4', RUNFEED_REPLAY_WINDOW: '1' },
  });
  await receiver.register(stack.api);
});

afterAll(async () => {
  await stack?.stop();
  await Promise.all([cluster?.dispose(), receiver?.close()]);
});

test('an app without the settings leaves the streams as they are, and one with another number is refused', async () => {
  const app = await stack.start('sse', { RUNFEED_NATS_REPLICAS: '', RUNFEED_NATS_STREAMS: '' });
  await app.process.stop();
  expect((await eventStreams()).map(({ config }) => config.num_replicas)).toEqual([3, 3, 3, 3]);
  const refused = await runCli(['serve', 'persister'], { env: { ...stack.env, RUNFEED_NATS_STREAMS: '2' } });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('RUNFEED_NATS_STREAMS must be 4') });
});

test('runs spread over four streams reach every destination, through a trim and the loss of a leader', async () => {
  const feed = await connect({ url: cluster.url });
  const readers = await Promise.all(RUNS.map((id) => stack.api.stream(id)));
  await Promise.all(RUNS.map((id) => stack.api.publish(id, [{ type: 'run.started' }, delta('a')])));
  const trimmed = await until(async () => {
    const streams = await eventStreams();
    return streams.every(({ state }) => state.messages === 0) && streams;
  }, 'every stream to be trimmed');
  expect(trimmed.map(({ state }) => state.last_seq > 0)).toEqual([true, true, true, true]);

  await (await cluster.leader('RUNFEED_EVENTS_2')).kill();
  const finish = async (id: string) => {
    const run = feed.attach(id);
    run.text('b');
    await run.complete();
  };
  await Promise.all(RUNS.map(finish));
  await feed.close();

  for (const reader of readers) expect(sequencesOf(await reader.done)).toEqual([1, 2, 3, 4]);
  await receiver.waitFor(RUNS.length * 2);
  for (const id of RUNS) expect(sequencesOf(receiver.events(id))).toEqual([1, 4]);
  await until(async () => (await stack.query(`SELECT FROM runfeed.runs WHERE status = 'completed'`)).length === 16);
  expect(await stack.query('SELECT text FROM runfeed.messages')).toEqual(RUNS.map(() => ({ text: 'ab' })));
});

test('a log that is deleted and made anew with fewer streams continues its runs', async () => {
  const small = await startStack({ env: { RUNFEED_NATS_STREAMS: '4' } });
  try {
    await small.api.publish('run_1', [delta('a'), delta('b')]);
    const [{ log_stream }] = await until(async () => {
      const rows = await small.query('SELECT log_stream FROM runfeed.runs WHERE last_sequence = 2');
      return rows.length > 0 && rows;
    });
    // The only evidence is then in a stream that the new log does not have.
    expect(log_stream).toBeGreaterThan(0);
    await Promise.all(Object.values(small.apps).map(({ process }) => process.stop()));
    await withNats(small.nats.url, async (nats) => {
      const { streams } = await nats.jetstreamManager();
      for (const name of await streams.names().next()) await streams.delete(name);
    });

    const env = { RUNFEED_NATS_STREAMS: '1', RUNFEED_REPLAY_WINDOW: '1' };
    await (await small.start('persister', env)).process.waitForOutput(/the log continues where Postgres is/);
    const { api } = await small.start('sse', env);
    expect(await api.publish('run_1', delta('c'))).toMatchObject({ first_sequence: 3 });
    await until(async () => (await messagesIn(small.nats.url)) === 0, 'the log to be trimmed');
    expect(await api.publish('run_1', delta('d'))).toMatchObject({ first_sequence: 4 });
    expect(textOf(await api.history('run_1'))).toBe('abcd');
  } finally {
    await small.stop();
  }
});
