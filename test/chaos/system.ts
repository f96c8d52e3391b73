import { setTimeout as sleep } from 'node:timers/promises';
import { withNats } from '../support/jetstream.js';
import { NatsCluster } from '../support/nats-cluster.js';
import { TcpProxy } from '../support/proxy.js';
import { removeDirectory, startPostgres, temporaryDirectory, until, type TestServer } from '../support/servers.js';
import { Stack, API_KEY, type AppName, type AppProcess } from '../support/stack.js';
import { Clock } from './clock.js';

const APPS: AppName[] = ['sse', 'persister', 'webhook-dispatcher'];

/** What the faults are aimed at: a NATS cluster, Postgres and two of each app, with a proxy on every line. */
export class System {
  cluster!: NatsCluster;
  postgres!: TestServer;
  stack!: Stack;
  natsProxies: TcpProxy[] = [];
  postgresProxy!: TcpProxy;
  httpProxies: TcpProxy[] = [];
  readonly apps: (AppProcess & { name: AppName; clock: Clock })[] = [];
  private readonly clockFiles = temporaryDirectory();

  constructor(readonly streamCount: number) {}

  get natsUrl() {
    return this.natsProxies.map(({ url }) => url).join(',');
  }

  async start() {
    this.cluster = await NatsCluster.start();
    this.postgres = await startPostgres();
    this.natsProxies = await Promise.all(this.cluster.nodes.map(({ url }) => TcpProxy.start(url)));
    this.postgresProxy = await TcpProxy.start(this.postgres.url);
    this.stack = new Stack(this.cluster.nodes[0], this.postgres.url, {
      NATS_URL: this.natsUrl,
      DATABASE_URL: this.postgresProxy.url,
      RUNFEED_API_KEY: API_KEY,
      RUNFEED_NATS_REPLICAS: '3',
      RUNFEED_NATS_STREAMS: String(this.streamCount),
      // Short, so that trimming goes on throughout and readers cross from Postgres to the log.
      RUNFEED_REPLAY_WINDOW: '10',
      RUNFEED_HEARTBEAT_INTERVAL: '2',
      RUNFEED_WEBHOOK_ALLOW_CIDRS: '127.0.0.0/8',
      RUNFEED_WEBHOOK_RETRY_SCHEDULE: Array(100).fill(0.2).join(),
    });
    for (const name of [...APPS, ...APPS]) {
      const clock = this.newClock();
      this.apps.push(Object.assign(await this.stack.start(name, clock.env), { name, clock }));
    }
    this.httpProxies = await Promise.all(
      this.apps.filter(({ name }) => name === 'sse').map(({ url }) => TcpProxy.start(url)),
    );
  }

  newClock() {
    return new Clock(this.clockFiles);
  }

  /** The first and the last position that each stream of events holds. */
  logBounds() {
    const names = Array.from({ length: this.streamCount }, (_, index) => `RUNFEED_EVENTS_${index}`);
    const read = () =>
      withNats(this.cluster.url, async (nats) => {
        const { streams } = await nats.jetstreamManager();
        const infos = await Promise.all(names.map((name) => streams.info(name)));
        return infos.map(({ state }) => ({ first: state.first_seq, last: state.last_seq }));
      });
    return until(read, "the streams' state");
  }

  async stop() {
    await this.stack?.stop();
    const proxies = [...this.natsProxies, ...this.httpProxies, this.postgresProxy];
    await Promise.all([this.cluster?.dispose(), this.postgres?.dispose(), ...proxies.map((proxy) => proxy?.close())]);
    await removeDirectory(this.clockFiles);
  }
}

/** As a supervisor would: a process may refuse to start while a server it needs is away. */
export async function untilStarted(start: () => Promise<unknown>) {
  for (let tries = 1; ; tries++) {
    try {
      return await start();
    } catch (error) {
      if (tries === 30) throw error;
      await sleep(500);
    }
  }
}
