// This module initialises and starts the embedded Postgres.
import { execFileSync, spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { StartupError } from '#libs/runtime';
import { keptPort, LOOPBACK } from './ports.js';
import { canReach, unprivilegedAccount, type Account } from './postgres-account.js';
import { findPostgres } from './postgres-binaries.js';
import { keptSecret, readIfPresent, writePrivateFile } from './private-files.js';
import { readProcessRecord } from './process-record.js';
import { failureIn, recordFile, ServerProcess, stopLeftover, type EmbeddedServer } from './server-process.js';

/** Sized for bulk inserts; fsync and synchronous commit stay on. */
const SETTINGS = {
  listen_addresses: LOOPBACK,
  unix_socket_directories: '',
  shared_buffers: '256MB',
  max_wal_size: '2GB',
  checkpoint_timeout: '10min',
  log_checkpoints: 'off',
  jit: 'off',
};

export interface PostgresOptions {
  /** By default a free port is chosen, and kept in the directory. */
  port?: number;
  /** Server settings by name. */
  settings?: Record<string, string>;
}

export function postgresUrl(port: number, password: string): string {
  return `postgres://runfeed:${password}@${LOOPBACK}:${port}/runfeed`;
}

/** Runs Postgres on loopback, with a database `runfeed`. The caller must be the only user of `dataDirectory`. */
export async function startEmbeddedPostgres(
  dataDirectory: string,
  options: PostgresOptions = {},
): Promise<EmbeddedServer> {
  const directory = resolve(dataDirectory);
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  await stopLeftover(directory);
  const password = keptSecret(join(directory, 'password'));
  const cluster = new Cluster(directory);
  await cluster.prepare(password, options.settings?.fsync !== 'off');

  const port = options.port ?? (await keptPort(join(directory, 'port')));
  const settings = Object.entries({ ...SETTINGS, port, ...options.settings }).map(
    ([key, value]) => `--${key}=${value}`,
  );
  const server = new ServerProcess({
    name: 'Postgres',
    url: postgresUrl(port, password),
    directory,
    readyLine: /ready to accept connections/,
    // The backends of a killed server take a moment to notice.
    transientFailure: /pre-existing shared memory block/,
    launch: (common, log) => cluster.serve(settings, common, log),
  });
  await server.start();
  return server;
}

class Cluster {
  private readonly data: string;
  private readonly account: Account | undefined;
  private readonly bin: string;
  /** The directory as Postgres must name it. */
  private readonly base: string;

  constructor(private readonly directory: string) {
    this.data = join(directory, 'data');
    this.account = unprivilegedAccount(this.data);
    this.bin = findPostgres(this.account);
    this.base = directory;
    if (!this.account) return;
    fs.chmodSync(directory, 0o711);
    if (canReach(this.account, directory)) return;
    if (process.platform !== 'linux') throw new StartupError('On this system, run Runfeed as an ordinary user.');
    // An inherited descriptor leads past parents that only root may enter, and their permissions stay as they are.
    this.base = '/proc/self/fd/3';
  }

  async prepare(password: string, sync: boolean): Promise<void> {
    if (!fs.existsSync(this.data)) return this.create(password, sync);
    // Root owns data that root has copied or restored.
    if (this.account && fs.statSync(this.data).uid === 0) {
      execFileSync('chown', ['-R', `${this.account.uid}:${this.account.gid}`, this.data]);
    }
    fs.chmodSync(this.data, 0o700);
  }

  serve(settings: string[], options: SpawnOptions, log: number): ChildProcess {
    // Postgres takes a zombie, or a stranger that now has the pid, for a running server.
    const lock = join(this.data, 'postmaster.pid');
    const last = readProcessRecord(recordFile(this.directory));
    if (last && !last.isRunning() && parseInt(readIfPresent(lock) ?? '') === last.pid) fs.rmSync(lock);
    return this.spawn('postgres', ['-D', `${this.base}/data`, ...settings], ['ignore', log, log], options);
  }

  /** Works under another name, so that an interrupted first start leaves nothing that looks like data. */
  private async create(password: string, sync: boolean): Promise<void> {
    for (const name of fs.readdirSync(this.directory).filter((entry) => entry.startsWith('draft-'))) {
      fs.rmSync(join(this.directory, name), { recursive: true, force: true, maxRetries: 10 });
    }
    const name = `draft-${process.pid}`;
    const draft = join(this.directory, name);
    fs.mkdirSync(draft, { mode: 0o700 });
    writePrivateFile(`${draft}.password`, password);
    for (const path of [draft, `${draft}.password`]) {
      if (this.account) fs.chownSync(path, this.account.uid, this.account.gid);
    }
    const target = `${this.base}/${name}`;
    const login = ['--username=runfeed', '--auth=scram-sha-256', `--pwfile=${target}.password`];
    const text = ['--encoding=UTF8', '--locale=C', '--locale-provider=builtin', '--builtin-locale=C.UTF-8'];
    await this.run('initdb', ['-D', target, ...login, ...text, ...(sync ? [] : ['--no-sync'])]);
    const single = ['--single', '-D', target, '--exit_on_error=on', `--fsync=${sync}`, 'postgres'];
    await this.run('postgres', single, 'CREATE DATABASE runfeed\n');
    fs.rmSync(`${draft}.password`);
    fs.renameSync(draft, this.data);
  }

  private async run(program: string, args: string[], input = ''): Promise<void> {
    const child = this.spawn(program, args, ['pipe', 'ignore', 'pipe']);
    let errors = '';
    child.stderr?.on('data', (chunk) => (errors += String(chunk)));
    // A program that exits without reading is reported by its exit code.
    child.stdin?.on('error', () => undefined).end(input);
    const [code] = await once(child, 'close').catch((error: Error) => [(errors = error.message)]);
    if (code !== 0) throw new StartupError(`Cannot create the database in ${this.directory}: ${failureIn(errors)}`);
  }

  private spawn(
    program: string,
    args: string[],
    stdio: ('pipe' | 'ignore' | number)[],
    options?: SpawnOptions,
  ): ChildProcess {
    const descriptor = fs.openSync(this.directory, 'r');
    try {
      const env = { PATH: '/usr/bin:/bin', LC_ALL: 'C', TZ: 'UTC' };
      const all = { ...options, ...this.account, cwd: '/', env, stdio: [...stdio, descriptor] };
      return spawn(join(this.bin, program), args, all);
    } finally {
      fs.closeSync(descriptor);
    }
  }
}
