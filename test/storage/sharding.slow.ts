import { connect } from '#libs/emitter';
import { delta, range, sequencesOf } from '../support/api.js';
import { withNats } from '../support/jetstream.js';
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
