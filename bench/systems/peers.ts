import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TestProcess } from '../../test/support/processes.js';
import { freePort, startNats, until } from '../../test/support/servers.js';
import type { Scope, System } from './system.js';

const NGINX = '/usr/sbin/nginx';
const NCHAN = '/usr/lib/nginx/modules/ngx_nchan_module.so';
const REDIS = '/usr/bin/redis-server';
const pathOf = (run: string): string => `/runs/${run}`;

export async function startNchan(scope: Scope): Promise<System> {
  demand([NGINX, NCHAN], 'nginx libnginx-mod-nchan');
  const [port, directory] = [await freePort(), scope.directory()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const config = `load_module ${NCHAN};
daemon off; worker_processes 1; worker_rlimit_nofile 16000; pid nginx.pid; error_log stderr;
events { worker_connections 16000; }
http {
  access_log off; keepalive_requests 100000000; ${temporary.join(' ')}
  nchan_shared_memory_size 512m; nchan_message_buffer_length 1000;
  server {
    listen 127.0.0.1:${port} backlog=16384;
    location ~ ^/pub/(.+)$ { nchan_publisher; nchan_channel_id $1; }
    location ~ ^/sub/(.+)$ { nchan_subscriber eventsource; nchan_channel_id $1; }
  }
}`;
  writeFileSync(join(directory, 'nginx.conf'), config);
  const nginx = scope.own(new TestProcess(NGINX, ['-p', directory, '-c', 'nginx.conf', '-e', 'stderr']));
  await until(() => fetch(`http://127.0.0.1:${port}/`), 'nginx', 10_000);
  return {
    port,
    pids: [nginx.pid],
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

function demand(files: string[], packages: string): void {
  if (!files.every(existsSync)) throw new Error(`Install it first: apt-get install ${packages}`);
}
