import { TestProcess } from '../../test/support/processes.js';
import { freePort, startNats } from '../../test/support/servers.js';
import { demand, startNginx } from './nginx.js';
import type { Scope, System } from './system.js';

const NCHAN = '/usr/lib/nginx/modules/ngx_nchan_module.so';
const REDIS = '/usr/bin/redis-server';
const pathOf = (run: string): string => `/runs/${run}`;

export async function startNchan(scope: Scope): Promise<System> {
  demand([NCHAN], 'nginx libnginx-mod-nchan');
  const { port, pid } = await startNginx(scope, {
    main: `load_module ${NCHAN};`,
    http: 'nchan_shared_memory_size 1024m; nchan_message_buffer_length 1000;',
    server: `location ~ ^/pub/(.+)$ { nchan_publisher; nchan_channel_id $1; }
    location ~ ^/sub/(.+)$ { nchan_subscriber eventsource; nchan_channel_id $1; }`,
  });
  return {
    port,
    pids: [pid],
    batches: false,
    publishPath: (run) => `/pub/${run}`,
    streamPath: (run) => `/sub/${run}`,
  };
}

export async function startResumableStream(scope: Scope): Promise<System> {
  demand([REDIS], 'redis-server');
  const port = String(await freePort());
  // By default Redis cuts off a subscriber that falls 32 MB behind.
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--client-output-buffer-limit', 'pubsub 0 0 0'];
  const redis = scope.own(new TestProcess(REDIS, args, { cwd: scope.directory() }));
  await redis.waitForOutput(/Ready to accept/);
  const peer = await startNodePeer(scope, 'resumable-stream', { REDIS_URL: `redis://127.0.0.1:${port}` });
  return { ...peer, pids: [...peer.pids, redis.pid], needsCreating: true };
}

export async function startDurableStreams(scope: Scope): Promise<System> {
  const peer = await startNodePeer(scope, 'durable-streams');
  return { ...peer, needsCreating: true, streamPath: (run) => `${pathOf(run)}?offset=-1&live=sse` };
}

export async function startPlain(scope: Scope): Promise<System> {
  const nats = await startNats();
  scope.defer(() => nats.dispose());
  const peer = await startNodePeer(scope, 'plain', { NATS_URL: nats.url });
  return { ...peer, pids: [...peer.pids, nats.pid] };
}

async function startNodePeer(scope: Scope, name: string, env: Record<string, string> = {}): Promise<System> {
  const port = await freePort();
  const server = scope.script(`peers/${name}.ts`, { ...env, PORT: String(port) });
  await server.waitForOutput(/listening/);
  return { port, pids: [server.pid], batches: true, publishPath: pathOf, streamPath: pathOf };
}
