// This module sends a feed's keep-alives from a worker thread while the agent blocks its event loop. The thread dies
// with its process, so a killed agent's runs still fail. It exists only on Node, and any failure leaves it out quietly.
import type { Worker } from 'node:worker_threads';
import programText from '#keep-alive-program';
import { nameOf, type TenantRun } from '../tenants.js';
import { isNode, unref, type Timer } from '../platform.js';

/** How long the thread waits for another run before it is stopped. */
const LINGER = 30_000;

export interface HttpTarget {
  url: string;
  apiKey: string | undefined;
}

export interface NatsTarget {
  subject: string;
  /** The NATS client's, without functions, which cannot be passed to a thread. */
  options: object;
  nkey?: string;
  credsFile?: string;
}

export type ThreadTarget = { http: HttpTarget } | { nats: NatsTarget };

export interface ThreadData {
  target: ThreadTarget;
  /** One shared counter, which rises while the agent's event loop turns. */
  beats: Int32Array;
  /** Files from whose place the agent's packages can be found. */
  resolveFrom: string[];
}

export interface ThreadRun extends TenantRun {
  /** Milliseconds, or null if not known yet. */
  interval: number | null;
  attempt: number | undefined;
}

/** Without a run, it takes the one of that name off. */
export type ThreadMessage = [name: string, run?: ThreadRun];

export class KeepAliveThread {
  private worker: Worker | undefined;
  private beats: Int32Array | undefined;
  private linger: Timer | undefined;
  private failed = false;
  /** Each run on the thread, with the latest attempt that this feed has at it, or 0. */
  private readonly runs = new Map<string, number>();

  constructor(private readonly target: ThreadTarget | undefined) {}

  get isRunning(): boolean {
    return this.worker !== undefined;
  }

  /** Shows the thread that the event loop turns. */
  beat(): void {
    if (this.beats) Atomics.add(this.beats, 0, 1);
  }

  /** `interval` is in milliseconds, or null while the run's idle timeout is not known. */
  add({ tenant, runId }: TenantRun, interval: number | null, attempt = 0): void {
    if (!this.worker && !this.failed) this.start();
    if (!this.worker) return;
    clearTimeout(this.linger);
    const name = nameOf({ tenant, runId });
    const latest = Math.max(attempt, this.runs.get(name) ?? 0);
    this.runs.set(name, latest);
    const run = { tenant, runId, interval, attempt: latest || undefined };
    this.worker.postMessage([name, run] satisfies ThreadMessage);
  }

  remove(run: TenantRun): void {
    if (!this.runs.delete(nameOf(run))) return;
    this.worker?.postMessage([nameOf(run)] satisfies ThreadMessage);
    if (this.runs.size === 0) unref((this.linger = setTimeout(() => void this.stop(), LINGER)));
  }

  async stop(): Promise<void> {
    const { worker } = this;
    clearTimeout(this.linger);
    this.worker = undefined;
    this.runs.clear();
    await worker?.terminate();
  }

  private start(): void {
    try {
      const { target } = this;
      this.failed = !target || !isNode;
      if (!target || !isNode) return;
      // These are not imported, so that bundles for other platforms need not know them.
      const threads = process.getBuiltinModule('node:worker_threads');
      const { resolve } = process.getBuiltinModule('node:path');
      const resolveFrom = [resolve(process.argv[1] ?? 'index.js'), resolve('index.js')];
      this.beats = new Int32Array(new SharedArrayBuffer(4));
      const workerData: ThreadData = { target, beats: this.beats, resolveFrom };
      // The agent's own flags, such as --input-type or a loader, are not meant for this program.
      this.worker = new threads.Worker(programText, { eval: true, workerData, execArgv: [] });
      this.worker.on('error', () => (this.failed = true)).unref();
    } catch {
      // Node's permission model refuses threads unless --allow-worker is given.
      this.failed = true;
    }
  }
}
