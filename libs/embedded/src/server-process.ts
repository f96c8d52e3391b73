// This module starts, watches and stops an embedded server's child process.
import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { StartupError } from '#libs/runtime';
import { describeProcess, readProcessRecord } from './process-record.js';

const POLL_MS = 20;
const STOP_TIMEOUT_MS = 30_000;

export interface EmbeddedServer {
  readonly name: string;
  /** Holds the credentials. */
  readonly url: string;
  readonly pid: number;
  readonly logFile: string;
  /** Called when the server, once ready, exits without `stop` or `kill`. */
  onCrash?: (how: string) => void;
  /** Starts it again on the same port and data. */
  start(): Promise<void>;
  stop(): Promise<void>;
  kill(): Promise<void>;
}

export interface ServerDefinition {
  name: string;
  url: string;
  directory: string;
  readyLine: RegExp;
  /** A reason for failing to start that passes by itself. */
  transientFailure?: RegExp;
  launch(options: SpawnOptions, log: number): ChildProcess;
}

/** A server as a child process. Both nats-server and Postgres take SIGINT as "shut down cleanly, now". */
export class ServerProcess implements EmbeddedServer {
  readonly name: string;
  readonly url: string;
  readonly logFile: string;
  pid = 0;
  onCrash?: (how: string) => void;
  private child: ChildProcess | undefined;
  private exited: Promise<unknown> = Promise.resolve();
  private serving = false;

  constructor(private readonly definition: ServerDefinition) {
    this.name = definition.name;
    this.url = definition.url;
    this.logFile = join(definition.directory, 'server.log');
  }

  async start(): Promise<void> {
    if (this.child) return;
    if (existsSync(this.logFile)) renameSync(this.logFile, `${this.logFile}.1`);
    const deadline = Date.now() + STOP_TIMEOUT_MS;
    for (;;) {
      const failure = await this.launch();
      if (failure === undefined) return;
      if (!this.definition.transientFailure?.test(failure) || Date.now() > deadline) {
        throw new StartupError(`The embedded ${this.name} did not start: ${failure} (see ${this.logFile})`);
      }
      await delay(200);
    }
  }

  async stop(): Promise<void> {
    const force = setTimeout(() => void this.kill(), STOP_TIMEOUT_MS);
    await this.end('SIGINT');
    clearTimeout(force);
  }

  kill(): Promise<void> {
    return this.end('SIGKILL');
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    this.serving = false;
    this.child?.kill(signal);
    await this.exited;
  }

  /** Resolves with the reason for a failure. There is no time limit: recovering a large store takes what it takes. */
  private async launch(): Promise<string | undefined> {
    const log = openSync(this.logFile, 'w', 0o600);
    // In its own process group Ctrl-C does not reach the server, which must outlast the apps' last writes.
    const child = this.definition.launch({ detached: true }, log);
    closeSync(log);
    if (child.pid === undefined) return new Promise((resolve) => child.once('error', (e) => resolve(e.message)));
    this.child = child;
    this.pid = child.pid;
    writeFileSync(recordFile(this.definition.directory), describeProcess(child.pid));
    this.exited = this.watch(child);

    while (this.child === child) {
      if (this.definition.readyLine.test(readFileSync(this.logFile, 'utf8'))) {
        this.serving = true;
        return undefined;
      }
      await delay(POLL_MS);
    }
    return failureIn(readFileSync(this.logFile, 'utf8')) || describeExit(child);
  }

  private async watch(child: ChildProcess): Promise<void> {
    // The pipe closes when this process dies, even by SIGKILL, and the shell then stops the server.
    const guard = spawn('/bin/sh', ['-c', `read _; kill -INT ${child.pid}`], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    const guardGone = new Promise((resolve) => guard.once('exit', resolve).once('error', resolve));
    await new Promise((resolve) => child.once('exit', resolve));
    guard.kill('SIGKILL');
    await guardGone;
    const crashed = this.serving;
    this.child = undefined;
    this.serving = false;
    if (crashed) this.onCrash?.(describeExit(child));
  }
}

/** Stops the server that a killed Runfeed left on this directory, if it still runs. */
export async function stopLeftover(directory: string): Promise<void> {
  const leftover = readProcessRecord(recordFile(directory));
  if (!leftover?.isRunning()) return;
  const deadline = Date.now() + STOP_TIMEOUT_MS;
  signalIfAlive(leftover.pid, 'SIGINT');
  signalIfAlive(leftover.pid, 'SIGCONT');
  while (leftover.isRunning()) {
    if (Date.now() > deadline) signalIfAlive(leftover.pid, 'SIGKILL');
    await delay(POLL_MS);
  }
}

export function recordFile(directory: string): string {
  return join(directory, 'server.pid');
}

export function failureIn(output: string): string {
  const lines = output.trim().split('\n');
  return (lines.find((line) => /FATAL|PANIC|\[FTL\]|error:/.test(line)) ?? lines.at(-1) ?? '').trim();
}

function signalIfAlive(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}

function describeExit(child: ChildProcess): string {
  return child.signalCode ?? `exit code ${child.exitCode}`;
}
