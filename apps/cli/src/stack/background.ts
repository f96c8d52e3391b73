// This module starts and stops a worker thread of `runfeed up`, and asks it for health and metrics.
import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { Health, Metrics, StartupError, type Settings } from '#libs/runtime';
import type { ThreadRequest, Reply, WorkerApp } from './background-thread.js';
import type { Lifecycle } from './lifecycle.js';

/** An app on a thread of its own, so that its batches hold up neither live streams nor the other worker. */
export class Background {
  private readonly thread: Worker;
  private readonly exited: Promise<unknown>;
  private started = false;

  /** Begins to load its code. */
  constructor(
    private readonly app: WorkerApp,
    private readonly lifecycle: Lifecycle,
  ) {
    this.thread = new Worker(new URL('background-thread.js', import.meta.url), { workerData: app });
    this.exited = new Promise((resolve) => this.thread.once('exit', resolve));
    this.thread.on('error', (error) => lifecycle.fail(error));
    Health.include(async () =>
      this.started ? (await this.ask({ type: 'health' })).health! : { starting: [app], blocked: [] },
    );
  }

  async start(settings: Settings): Promise<void> {
    await this.lifecycle.unlessStopped(this.ask({ type: 'start', settings }));
    this.started = true;
    Metrics.include(async () => (await this.ask({ type: 'metrics' })).samples!);
    this.lifecycle.defer(`the ${this.app}`, () => Promise.race([this.ask({ type: 'close' }), this.exited]));
  }

  private async ask(request: ThreadRequest): Promise<Reply> {
    const { port1, port2: replyTo } = new MessageChannel();
    this.thread.postMessage({ request, replyTo }, [replyTo]);
    const [{ failure, atStartup, ...answer }] = (await once(port1, 'message')) as [Reply];
    port1.close();
    if (failure) throw atStartup ? new StartupError(failure.message) : failure;
    return answer;
  }
}
