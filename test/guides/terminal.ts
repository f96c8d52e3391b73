// A shell that is typed into as a person would: it keeps its variables between commands, and survives Ctrl-C.
import type { TestProcess } from '../support/processes.js';
import { until } from '../support/servers.js';
import { INSTALL_TIMEOUT_MS, start } from '../install/support.js';

const FINISHED = /^Finished with status (\d+)$/m;

export class Terminal {
  private readonly shell: TestProcess;
  private typedAt = 0;

  constructor(cwd: string, env: Record<string, string>) {
    this.shell = start('bash --norc', { cwd, env, detached: true });
    this.shell.stdin.write(`exec 2>&1; trap : INT; trap 'status=$?' ERR\n`);
  }

  /** What the latest commands have printed. */
  get output() {
    return this.shell.output.slice(this.typedAt);
  }

  type(commands: string) {
    this.typedAt = this.shell.output.length;
    this.shell.stdin.write(`status=0; {\n${commands}\n} </dev/null; printf '\\nFinished with status %s\\n' $status\n`);
  }

  /** Waits for the prompt to come back, and throws if any of the commands failed. */
  async succeeds() {
    const status = await this.status();
    if (status !== 0) throw new Error(`A command exited with ${status}:\n${this.output}`);
  }

  async status() {
    return Number((await until(() => FINISHED.exec(this.output), 'the prompt', INSTALL_TIMEOUT_MS))[1]);
  }

  /** Waits for these whole lines, in which `…` stands for a word. Gives those words. */
  async prints(lines: string) {
    const escaped = lines.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
    const pattern = new RegExp(`^${escaped.replaceAll('…', '(\\S+)').replaceAll('\n', ' *\n')} *$`, 'm');
    await until(() => pattern.test(this.output) || FINISHED.test(this.output), lines, 60_000).catch(() => undefined);
    const match = pattern.exec(this.output);
    if (!match) throw new Error(`Expected:\n${lines}\n\nPrinted:\n${this.output}`);
    return match.slice(1);
  }

  async pressCtrlC() {
    process.kill(-this.shell.pid, 'SIGINT');
    await this.status();
  }

  async close() {
    if (this.shell.running) process.kill(-this.shell.pid, 'SIGKILL');
    await this.shell.exited;
  }
}
