import { spawn, type ChildProcessWithoutNullStreams, type SpawnOptionsWithoutStdio } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { until } from './servers.js';
import { appHosts } from './shared-modules.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/apps/cli/src/main.js');

type Env = Record<string, string | undefined>;

export interface Outcome {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

const isSetting = (name: string) => /^(RUNFEED_.*|NATS_URL|DATABASE_URL|HOST|PORT)$/.test(name);

/** `env` on top of ours, less any Runfeed settings of the developer's shell. */
function withInherited(env: Env = {}): Env {
  const inherited = Object.entries(process.env).filter(([name]) => !isSetting(name) && name !== 'FORCE_COLOR');
  return { ...Object.fromEntries(inherited), ...env };
}

export class TestProcess {
  stdout = '';
  stderr = '';
  /** Both streams, as they arrived. */
  output = '';
  running = true;
  readonly exited: Promise<Outcome>;
  private readonly child: ChildProcessWithoutNullStreams;

  /** Starts a command, or watches a process that has just been started. */
  constructor(
    command: string | ChildProcessWithoutNullStreams,
    args: string[] = [],
    options: SpawnOptionsWithoutStdio = {},
  ) {
    this.child =
      typeof command === 'string' ? spawn(command, args, { ...options, env: withInherited(options.env) }) : command;
    for (const stream of ['stdout', 'stderr'] as const) {
      this.child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
        this.output += text;
      });
    }
    // A process may exit without reading its input.
    this.child.stdin.on('error', () => undefined);
    this.exited = new Promise((resolve, reject) => {
      this.child.once('error', reject).once('close', (code, signal) => {
        this.running = false;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  get pid() {
    return this.child.pid!;
  }

  get stdin() {
    return this.child.stdin;
  }

  async waitForOutput(pattern: RegExp, timeoutMs?: number): Promise<RegExpMatchArray> {
    await until(() => this.output.match(pattern) || !this.running, String(pattern), timeoutMs).catch(() => undefined);
    const match = this.output.match(pattern);
    if (match) return match;
    throw new Error(`The process ${this.running ? 'has not printed' : 'exited without'} ${pattern}:\n${this.output}`);
  }

  signal(signal: NodeJS.Signals) {
    this.child.kill(signal);
  }

  /** SIGTERM, and SIGKILL if that is ignored. */
  stop(): Promise<Outcome> {
    this.signal('SIGTERM');
    this.signal('SIGCONT');
    const force = setTimeout(() => this.signal('SIGKILL'), 30_000);
    return this.exited.finally(() => clearTimeout(force));
  }
}

/** Starts the built CLI. */
export function spawnCli(args: string[], env: Env = {}, options: SpawnOptionsWithoutStdio = {}): TestProcess {
  return new TestProcess(process.execPath, [CLI, ...args], { ...options, env });
}

/** Starts an app in a process that has it loaded already, unless `env` holds more than settings, such as NODE_OPTIONS. */
export function spawnApp(name: string, env: Env): TestProcess {
  if (appHosts && Object.keys(env).every(isSetting)) return new TestProcess(appHosts.startInHost(name, env));
  return spawnCli(['serve', name], env);
}

/** Runs the built CLI to its end. */
export function runCli(args: string[], options: { env?: Env; stdin?: string | Buffer; cwd?: string } = {}) {
  const cli = spawnCli(args, options.env, { cwd: options.cwd, timeout: 100_000, killSignal: 'SIGKILL' });
  cli.stdin.end(options.stdin);
  return cli.exited;
}
