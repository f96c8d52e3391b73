import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { EVENT_STREAM, withNats } from './jetstream.js';
import { freePort, startNats, until, type TestServer } from './servers.js';

/** Three nats-servers that replicate to each other. */
export class NatsCluster {
  private constructor(
    readonly nodes: TestServer[],
    private readonly monitors: string[],
  ) {}

  static async start() {
    const ports = async () => [await freePort(), await freePort(), await freePort()];
    const [routes, monitors] = [await ports(), await ports()];
    const nodes: TestServer[] = [];
    for (const index of [0, 1, 2]) {
      // Unadvertised, so that clients keep to the addresses they were given, which may be proxies.
      const config = `server_name: n${index}
http: "127.0.0.1:${monitors[index]}"
accounts {
  APP { jetstream { max_file: -1 }, users: [{ user: app, password: cluster }] }
}
cluster {
  name: test
  listen: "127.0.0.1:${routes[index]}"
  no_advertise: true
  routes: [${routes.map((port) => `"nats://127.0.0.1:${port}"`).join(', ')}]
}`;
      const node = await startNats({ password: 'cluster', config });
      // Only a named account can have a quota.
      nodes.push(Object.assign(node, { url: node.url.replace('runfeed:', 'app:') }));
    }
    const cluster = new NatsCluster(
      nodes,
      monitors.map((port) => `http://127.0.0.1:${port}`),
    );
    await cluster.healthy();
    return cluster;
  }

  get url() {
    return this.nodes.map(({ url }) => url).join(',');
  }

  /** Resolves when every node has caught up, so that another may be taken away. */
  async healthy() {
    for (const monitor of this.monitors) {
      await until(
        async () => (await fetch(`${monitor}/healthz`, { signal: AbortSignal.timeout(2000) })).ok,
        `${monitor} to be healthy`,
        120_000,
      );
    }
  }

  /** Sets the account's limit on storage, in bytes over all replicas, or lifts it. Every node must be up. */
  async setQuota(bytes = -1) {
    for (const { directory, pid } of this.nodes) {
      const file = join(directory, 'nats.conf');
      writeFileSync(file, readFileSync(file, 'utf8').replace(/max_file: -?\d+/, `max_file: ${bytes}`));
      process.kill(pid, 'SIGHUP');
    }
    const account = () => withNats(this.url, async (nats) => (await nats.jetstreamManager()).getAccountInfo());
    await until(async () => (await account()).limits.max_storage === bytes, 'the new quota');
  }

  leader(stream = EVENT_STREAM) {
    return until(async () => {
      const { account_details } = await (await fetch(`${this.monitors[0]}/jsz?streams=true`)).json();
      const { cluster } = account_details
        .find(({ name }: { name: string }) => name === 'APP')
        .stream_detail.find(({ name }: { name: string }) => name === stream);
      return this.nodes[Number(cluster.leader.slice(1))];
    }, `a leader of ${stream}`);
  }

  async dispose() {
    await Promise.all(this.nodes.map((node) => node.dispose()));
  }
}
