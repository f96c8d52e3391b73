// Runs the Postgres 15 of Debian's package, as a primary or as a streaming replica of one.
import { execFile, execFileSync } from 'node:child_process';
import { chownSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { TestProcess } from './processes.js';
import { freePort, query, removeDirectory, temporaryDirectory } from './servers.js';

const BIN = '/usr/lib/postgresql/15/bin';

export class DebianPostgres {
  url = '';
  private server: TestProcess | undefined;
  private readonly data = temporaryDirectory();
  private readonly options = { ...unprivilegedAccount(), cwd: '/', env: { LC_ALL: 'C' } };

  static start(initdbFlags: string[] = []) {
    return new DebianPostgres().create('initdb', ['-U', 'postgres', '--auth=trust', '--encoding=UTF8', ...initdbFlags]);
  }

  /** `url` leads to a primary, perhaps through a proxy. */
  static startReplicaOf(url: string) {
    return new DebianPostgres().create('pg_basebackup', ['-d', url, '--write-recovery-conf', '--checkpoint=fast']);
  }

  async promote() {
    const [{ promoted }] = await query(this.url, 'SELECT pg_promote() AS promoted');
    if (!promoted) throw new Error(`The replica was not promoted:\n${this.server?.output}`);
  }

  /** Postgres's immediate shutdown, which waits for no client and no replica. */
  async crash() {
    this.server?.signal('SIGQUIT');
    await this.server?.exited;
  }

  async dispose() {
    await this.crash();
    await removeDirectory(this.data);
  }

  private async create(program: string, args: string[]) {
    const { data, options } = this;
    try {
      if (options.uid) chownSync(data, options.uid, options.gid);
      await promisify(execFile)(join(BIN, program), ['-D', data, '--no-sync', ...args], options);
      const port = await freePort();
      const settings = [`--port=${port}`, '--listen_addresses=127.0.0.1', '--unix_socket_directories=', '--fsync=off'];
      this.server = new TestProcess(join(BIN, 'postgres'), ['-D', data, ...settings], options);
      await this.server.waitForOutput(/ready to accept/);
      this.url = `postgres://postgres@127.0.0.1:${port}/postgres`;
      return this;
    } catch (error) {
      await this.dispose();
      throw error;
    }
  }
}

/** Postgres and PgBouncer refuse to run as root. */
export function unprivilegedAccount() {
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody']));
  return process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : {};
}
