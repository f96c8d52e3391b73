import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TestProcess } from '../../test/support/processes.js';
import { freePort, until } from '../../test/support/servers.js';
import type { Scope } from './system.js';

const NGINX = '/usr/sbin/nginx';

/** Lines for the top of the configuration, for its `http` block and for its one `server`. */
interface Directives {
  main?: string;
  http: string;
  server: string;
}

export async function startNginx(scope: Scope, directives: Directives): Promise<{ port: number; pid: number }> {
  demand([NGINX], 'nginx');
  const [port, directory] = [await freePort(), scope.directory()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const config = `${directives.main ?? ''}
daemon off; worker_processes 1; worker_rlimit_nofile 16000; pid nginx.pid; error_log stderr;
events { worker_connections 16000; }
http {
  access_log off; keepalive_requests 100000000; ${temporary.join(' ')}
  ${directives.http}
  server {
    listen 127.0.0.1:${port} backlog=16384;
    ${directives.server}
  }
}`;
  writeFileSync(join(directory, 'nginx.conf'), config);
  const nginx = scope.own(new TestProcess(NGINX, ['-p', directory, '-c', 'nginx.conf', '-e', 'stderr']));
  await until(() => fetch(`http://127.0.0.1:${port}/`), 'nginx', 10_000);
  return { port, pid: nginx.pid };
}

export function demand(files: string[], packages: string): void {
  if (!files.every(existsSync)) throw new Error(`Install it first: apt-get install ${packages}`);
}
