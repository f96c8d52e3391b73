// This module starts Runfeed as it is deployed, with each app and server as a process of its own.
import pg from 'pg';
import { startEmbeddedPostgres } from '#libs/embedded';
import { NatsCluster } from '../../test/support/nats-cluster.js';
import { spawnCli } from '../../test/support/processes.js';
import { freePort, startNats } from '../../test/support/servers.js';
import { startNginx } from './nginx.js';
import { routesOf, type LiveRunfeed } from './runfeed.js';
import type { Scope } from './system.js';

const API_KEY = 'bench-key-0123456789';

export interface Layout {
  /** Three make a cluster, with a replica on each. */
  natsNodes: 1 | 3;
  /** More than one stand behind a round-robin balancer. */
  sseInstances: number;
}

export async function startDeployment(
  scope: Scope,
  { natsNodes, sseInstances }: Layout,
  env: Record<string, string> = {},
): Promise<LiveRunfeed> {
  const postgres = await startEmbeddedPostgres(scope.directory());
  scope.defer(() => postgres.stop());
  const nats = natsNodes === 3 ? await NatsCluster.start() : await startNats();
  scope.defer(() => nats.dispose());

  const settings = {
    NATS_URL: nats.url,
    DATABASE_URL: postgres.url,
    RUNFEED_API_KEY: API_KEY,
    RUNFEED_NATS_REPLICAS: String(natsNodes),
    ...env,
  };
  const startApp = async (name: string): Promise<{ port: number; pid: number }> => {
    const port = await freePort();
    const app = spawnCli(['serve', name], { ...settings, PORT: String(port) });
    // Nothing of a round is kept, so a backlog need not be worked off.
    scope.defer(() => (app.signal('SIGKILL'), app.exited));
    await app.waitForOutput(/"msg":"started"/);
    return { port, pid: app.pid };
  };
  const [persister, dispatcher, ...instances] = await Promise.all([
    startApp('persister'),
    startApp('webhook-dispatcher'),
    ...Array.from({ length: sseInstances }, () => startApp('sse')),
  ]);
  const balancer = sseInstances > 1 ? await startBalancer(scope, instances) : undefined;
  const { port } = balancer ?? instances[0]!;

  const database = new pg.Pool({ connectionString: postgres.url, max: 1 }).on('error', () => undefined);
  scope.defer(() => database.end());
  const parts = {
    sse: instances.map(({ pid }) => pid),
    persister: [persister.pid],
    dispatcher: [dispatcher.pid],
    NATS: (nats instanceof NatsCluster ? nats.nodes : [nats]).map(({ pid }) => pid),
    Postgres: [postgres.pid],
    ...(balancer && { nginx: [balancer.pid] }),
  };
  const pids = Object.values(parts).flat();
  return { ...routesOf(API_KEY), url: `http://127.0.0.1:${port}`, apiKey: API_KEY, port, pids, parts, database };
}

function startBalancer(scope: Scope, instances: { port: number }[]): ReturnType<typeof startNginx> {
  const servers = instances.map(({ port }) => `server 127.0.0.1:${port};`).join(' ');
  return startNginx(scope, {
    http: `upstream sse { ${servers} keepalive 32; keepalive_requests 100000000; }`,
    // The viewers read the socket as it is, so a chunk's header must not fall inside a token.
    server: `location / {
      proxy_pass http://sse; proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_buffering off; proxy_request_buffering off; client_max_body_size 0; chunked_transfer_encoding off;
    }`,
  });
}
