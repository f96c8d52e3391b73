// This module runs the command of `runfeed exec`, so that signals and its exit work as they would without Runfeed.
import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { note } from './notes.js';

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
  /** Set while the command runs. */
  private pid: number | undefined;
  private readonly exit: Promise<Exit>;
  /** A process group of its own reaches all its children, but Node gives one only by taking the terminal away. */
  private readonly hasGroup = !IS_WINDOWS && !hasTerminal();
  private stopping: Promise<void> | undefined;

  constructor(command: string, args: string[], env: NodeJS.ProcessEnv) {
    for (const signal of FORWARDED) process.on(signal, () => this.forward(signal));
    // Node makes a pipe non-blocking when it first opens it, and the command, which shares it, would lose output.
    // So open them first, since spawning makes them block again.
    void [process.stdout, process.stderr];
    this.exit = this.run(command, args, env).catch(({ code }: NodeJS.ErrnoException) => {
      const [status, cause] = code === 'ENOENT' ? [127, 'command not found'] : [126, `cannot be run (${code})`];
      note(`runfeed: ${command}: ${cause}`);
      return { code: status, problem: `${command}: ${cause}` };
    });
  }

  async exited(): Promise<Exit> {
    const exit = await this.exit;
    await this.stopping;
    return exit;
  }

  /** Interrupts the command and its children, and kills those that go on. */
  stop(): void {
    if (this.pid) this.stopping ??= this.interruptThenKill(this.pid);
  }

  /** Rejects if the command cannot start. */
  private async run(command: string, args: string[], env: NodeJS.ProcessEnv): Promise<Exit> {
    const child = spawn(command, args, { env, stdio: 'inherit', detached: this.hasGroup });
    this.pid = child.pid;
    const watchdog = child.pid && !IS_WINDOWS ? startWatchdog(this.hasGroup ? -child.pid : child.pid) : undefined;
    const [code, signal] = (await once(child, 'exit')) as [number, NodeJS.Signals | null];
    this.pid = undefined;
    watchdog?.kill('SIGKILL');
    return signal ? { code: 128 + constants.signals[signal], signal } : { code };
  }

  private async interruptThenKill(pid: number): Promise<void> {
    let targets = this.hasGroup ? [-pid] : withDescendants([pid]);
    for (const target of targets) send(target, 'SIGINT');
    for (const deadline = performance.now() + KILL_AFTER; performance.now() < deadline; await sleep(50)) {
      targets = targets.filter((target) => send(target, 0));
      if (targets.length === 0) return;
    }
    for (const target of withDescendants(this.pid ? [...targets, pid] : targets)) send(target, 'SIGKILL');
  }

  private forward(signal: NodeJS.Signals): void {
    if (!this.pid) return;
    const isFromKeyboard = FROM_KEYBOARD.includes(signal);
    // A user signal means something only to the command, and would kill its children.
    if (this.hasGroup && !signal.startsWith('SIGUSR')) send(-this.pid, signal);
    else if (!isFromKeyboard || isInBackground()) send(this.pid, signal);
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

/** SIGKILL cannot be passed on, so a shell sends it when its input closes, which the death of this process causes. */
function startWatchdog(target: number): ChildProcess {
  const args = ['-c', 'read -r line; kill -9 "$1"', 'runfeed-watchdog', String(target)];
  // Where there is no shell, the command runs all the same.
  return spawn('/bin/sh', args, { stdio: ['pipe', 'ignore', 'ignore'], detached: true }).on('error', () => undefined);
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
