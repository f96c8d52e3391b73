// This module handles the signals and the orderly shutdown of a long-running command.
import { setFlagsFromString } from 'node:v8';
import { CommandError } from '../failure.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** Under `npm start` one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 1_000;
const CLOSE_TIMEOUT_MS = 20_000;

/** The life of a server process: set up, wait for a signal or a failure, undo the set-up in reverse, exit. */
export class Lifecycle {
  private readonly controller = new AbortController();
  private readonly stopped = new Promise((resolve) => this.controller.signal.addEventListener('abort', resolve));
  private readonly cleanups: { name: string; close: () => unknown }[] = [];
  private failure: unknown;
  private signalledAt: number | undefined;

  static async run(setUp: (lifecycle: Lifecycle) => Promise<void>): Promise<void> {
    // If a page of events happens to survive one collection, V8 concludes that such objects are long-lived, and from then
    // on allocates them in the old heap. That makes every young collection about five times as long, and takes 60 MB more.
    setFlagsFromString('--no-allocation-site-pretenuring');
    const lifecycle = new Lifecycle();
    for (const signal of SIGNALS) process.on(signal, () => lifecycle.onSignal());
    await setUp(lifecycle).catch((error: unknown) => lifecycle.fail(error));
    await lifecycle.stopped;
    await lifecycle.close();
    if (lifecycle.failure) throw lifecycle.failure;
    process.stdout.write('', () => process.exit(0));
  }

  get stopping(): boolean {
    return this.controller.signal.aborted;
  }

  defer(name: string, close: () => unknown): void {
    this.cleanups.unshift({ name, close });
  }

  /** Only the first reason to stop counts: what fails after it is a consequence. */
  fail(error: unknown): void {
    if (!this.stopping) this.failure = error;
    this.controller.abort();
  }

  /** Abandons a step of the set-up when told to stop. */
  unlessStopped<T>(step: Promise<T>): Promise<T> {
    return Promise.race([step, this.stopped.then(() => Promise.reject(this.controller.signal.reason))]);
  }

  private onSignal(): void {
    this.signalledAt ??= Date.now();
    if (Date.now() - this.signalledAt > ECHO_MS) process.exit(130);
    this.controller.abort();
  }

  private async close(): Promise<void> {
    for (const { name, close } of this.cleanups) {
      let timer: NodeJS.Timeout | undefined;
      const late = new CommandError(`Gave up waiting for ${name} to stop after ${CLOSE_TIMEOUT_MS / 1000} s.`);
      try {
        await Promise.race([close(), new Promise((_, reject) => (timer = setTimeout(reject, CLOSE_TIMEOUT_MS, late)))]);
      } catch (error) {
        this.failure ??= error;
      }
      clearTimeout(timer);
    }
  }
}
