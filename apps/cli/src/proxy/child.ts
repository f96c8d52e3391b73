// This module runs the command of `runfeed exec`, so that signals and its exit work as they would without Runfeed.
import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

const KILL_AFTER = 5_000;
const IS_WINDOWS = process.platform === 'win32';
/** A terminal sends these to the command itself. */
const FROM_KEYBOARD: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const FORWARDED: NodeJS.Signals[] = [...FROM_KEYBOARD, 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'];

export interface Exit {
  code: number;
  signal?: NodeJS.Signals;
  /** Why the command did not start. */
  problem?: string;
}

export class Child {
  private readonly process: ChildProcess;
  private readonly exit: Promise<Exit>;
  /** A process group of its own reaches all its children, but Node gives one only by taking the terminal away. */
  private readonly hasGroup = !IS_WINDOWS && !hasTerminal();
  private stopping: Promise<void> | undefined;

  constructor(command: string, args: string[], env: NodeJS.ProcessEnv) {
    for (const signal of FORWARDED) process.on(signal, () => this.forward(signal));
    // Node makes a pipe non-blocking when it first opens it, and the command, which shares it, would lose output.
    // So open them first, since spawning makes them block again.
    void [process.stdout, process.stderr];
    this.process = spawn(command, args, { env, stdio: 'inherit', detached: this.hasGroup });
    this.exit = new Promise((resolve) => {
      this.process.on('exit', (code, signal) =>
        resolve(signal ? { code: 128 + constants.signals[signal], signal } : { code: code! }),
      );
      this.process.on('error', ({ code }: NodeJS.ErrnoException) => {
        const [status, cause] = code === 'ENOENT' ? [127, 'command not found'] : [126, `cannot be run (${code})`];
        resolve({ code: status, problem: `${command}: ${cause}` });
      });
    });
  }

  async exited(): Promise<Exit> {
    const exit = await this.exit;
    await this.stopping;
    return exit;
  }

  /** Interrupts the command and its children, and kills those that go on. */
  stop(): void {
    if (this.isRunning) this.stopping ??= this.interruptThenKill();
  }

  private get isRunning(): boolean {
    const { pid, exitCode, signalCode } = this.process;
    return pid !== undefined && exitCode === null && signalCode === null;
  }

  private async interruptThenKill(): Promise<void> {
    const pid = this.process.pid!;
    let targets = this.hasGroup ? [-pid] : withDescendants([pid]);
    for (const target of targets) send(target, 'SIGINT');
    for (const deadline = performance.now() + KILL_AFTER; performance.now() < deadline; await sleep(50)) {
      targets = targets.filter((target) => send(target, 0));
      if (targets.length === 0) return;
    }
    for (const target of withDescendants(this.isRunning ? [...targets, pid] : targets)) send(target, 'SIGKILL');
  }

  private forward(signal: NodeJS.Signals): void {
    if (!this.isRunning) return;
    const isFromKeyboard = FROM_KEYBOARD.includes(signal);
    // A user signal means something only to the command, and would kill its children.
    if (this.hasGroup && !signal.startsWith('SIGUSR')) send(-this.process.pid!, signal);
    else if (!isFromKeyboard || isInBackground()) send(this.process.pid!, signal);
  }
}

/** Ends this process as the command ended. */
export function exitLike({ code, signal }: Exit): never {
  if (signal && !IS_WINDOWS) {
    // Removing the last listener restores the default action, also of a signal that Node ignores.
    if (signal !== 'SIGKILL') process.on(signal, () => undefined).removeAllListeners(signal);
    process.kill(process.pid, signal);
  }
  process.exit(code);
}

function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

function hasTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return true;
  } catch {
    return false;
  }
}

function isInBackground(): boolean {
  return ps('-o', 'pgid=', '-o', 'tpgid=', '-p', String(process.pid)).some(([own, foreground]) => own !== foreground);
}

function withDescendants(pids: number[]): number[] {
  const processes = ps('-A', '-o', 'pid=', '-o', 'ppid=');
  const found = new Set(pids);
  for (const ancestor of found) for (const [pid, parent] of processes) if (parent === ancestor) found.add(pid!);
  return [...found];
}

/** Gives no rows where there is no `ps`. */
function ps(...args: string[]): number[][] {
  const output = spawnSync('ps', args, { encoding: 'utf8' }).stdout as string | null;
  return (output?.match(/\S.*/g) ?? []).map((line) => line.trim().split(/\s+/).map(Number));
}
