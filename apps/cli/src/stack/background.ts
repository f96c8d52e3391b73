// This module starts and stops the worker thread of `runfeed up`, and asks it for health and metrics.
import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { Health, Metrics, StartupError, type HealthReport, type Settings } from '#libs/runtime';
import type { ThreadRequest, Reply } from './background-thread.js';
import type { Lifecycle } from './lifecycle.js';

const NOT_STARTED: HealthReport = { starting: ['persister', 'webhook-dispatcher'], blocked: [] };

/** The persister and the dispatcher, on a thread of their own: their batches must not hold up live streams. */
export class Background {
  private readonly thread = new Worker(new URL('background-thread.js', import.meta.url));
  private readonly exited = new Promise((resolve) => this.thread.once('exit', resolve));
  private started = false;

  /** Begins to load their code. */
  constructor(private readonly lifecycle: Lifecycle) {
    this.thread.on('error', (error) => lifecycle.fail(error));
    Health.include(async () => (this.started ? (await this.ask({ type: 'health' })).health! : NOT_STARTED));
  }

  async start(settings: Settings): Promise<void> {
    await this.lifecycle.unlessStopped(this.ask({ type: 'start', settings }));
    this.started = true;
    Metrics.include(async () => (await this.ask({ type: 'metrics' })).samples!);
    this.lifecycle.defer('the persister and dispatcher', () =>
      Promise.race([this.ask({ type: 'close' }), this.exited]),
    );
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
