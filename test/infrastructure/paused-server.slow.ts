import { Socket } from 'node:net';
import { jest } from '@jest/globals';
import { RunLog } from '#libs/log';
import { Broker } from '../../libs/log/src/nats/broker.js';
import { newRunId } from '../support/api.js';
import { withNats, EVENT_STREAM } from '../support/jetstream.js';
import { NatsCluster } from '../support/nats-cluster.js';
import { Receiver } from '../support/receiver.js';
import { until, type TestServer } from '../support/servers.js';
import { startStack } from '../support/stack.js';

const END = { type: 'run.completed' };
let cluster: NatsCluster;

beforeEach(async () => void (cluster = await NatsCluster.start()), 60_000);
afterEach(() => cluster.dispose());

async function whilePaused({ pid }: TestServer, work: () => Promise<void>) {
  process.kill(pid, 'SIGSTOP');
  await work().finally(() => process.kill(pid, 'SIGCONT'));
}

async function hostOf(role: string) {
  const consumers = await withNats(cluster.url, async (nats) =>
    (await nats.jetstreamManager()).consumers.list(EVENT_STREAM).next(),
  );
  return cluster.nodes[Number(consumers.find(({ name }) => name.startsWith(role)).cluster.leader.slice(1))];
}

test('every consumer opens and every read is answered, although the cluster gives one in three to a paused server', async () => {
  await (await RunLog.connect({ url: cluster.url, settings: { replicas: 3 } })).close();
  const leader = await cluster.leader();
  const log = await RunLog.connect({ url: leader.url });
  const open = () => log.openConsumer(0, { role: 'persister', after: 0, displace: false });
  await whilePaused(
    cluster.nodes.find((node) => node !== leader),
    async () => {
      (await until(open, 'the cluster to have a leader')).close();
      for (const consumer of await Promise.all(Array.from({ length: 20 }, open))) {
        expect(await consumer.next(20)).toBeUndefined();
        consumer.close();
      }
      const pages = await Promise.all(Array.from({ length: 12 }, () => log.read('absent', 0)));
      expect(pages.flatMap(({ events }) => events)).toEqual([]);
    },
  ).finally(() => log.close());
}, 120_000);

test.each([
  ["has the dispatcher's consumer", () => hostOf('webhooks')],
  ["has the persister's consumer", () => hostOf('persister')],
  ['leads the stream', () => cluster.leader()],
])(
  'the workers go on while the server that %s is paused',
  async (_, findServer) => {
    const receiver = await Receiver.start();
    const env = { NATS_URL: cluster.url, RUNFEED_NATS_REPLICAS: '3' };
    const stack = await startStack({ apps: ['persister', 'webhook-dispatcher'], nats: cluster.nodes[0], env });
    try {
      const server = await until(findServer, 'the server to pause');
      await stack.start('sse', { NATS_URL: cluster.nodes.find((node) => node !== server).url });
      await receiver.register(stack.api);
      await whilePaused(server, async () => {
        const runId = await until(async () => {
          const id = newRunId();
          await stack.api.publish(id, END);
          return id;
        }, 'the stream to have a leader');
        expect(await receiver.waitFor(1, runId)).toMatchObject([END]);
        const stored = () => stack.query(`SELECT FROM runfeed.runs WHERE run_id = '${runId}' AND status = 'completed'`);
        await until(async () => (await stored()).length > 0, 'the run to be stored');
      });
    } finally {
      await stack.stop();
      await receiver.close();
    }
  },
  120_000,
);

test('a connection to a paused server goes to another, without dialling that one again', async () => {
  const broker = await Broker.connect({ url: cluster.url });
  const dials = jest.spyOn(Socket.prototype, 'connect');
  try {
    const lost = broker.server.server_name;
    await whilePaused(cluster.nodes[Number(lost.slice(1))], async () => {
      await until(() => broker.connected && broker.server.server_name !== lost, 'another server');
      expect(dials).toHaveBeenCalledTimes(1);
    });
  } finally {
    dials.mockRestore();
    await broker.close();
  }
}, 120_000);
