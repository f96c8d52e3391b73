import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { Metrics, StartupError, type Sample, type Settings } from '#libs/runtime';
import type { Order, Reply } from './background-thread.js';
import type { Lifetime } from './lifetime.js';

/** The persister and the dispatcher, on a thread of their own: their batches must not hold up live streams. */
export class Background {
  private readonly thread = new Worker(new URL('background-thread.js', import.meta.url));
  private readonly exited = new Promise((resolve) => this.thread.once('exit', resolve));

  /** Begins to load their code. */
  constructor(private readonly lifetime: Lifetime) {
    this.thread.on('error', (error) => lifetime.fail(error));
  }

  async start(settings: Settings): Promise<void> {
    await this.lifetime.unlessStopped(this.ask({ do: 'start', settings }));
    Metrics.include(() => this.ask({ do: 'read' }));
    this.lifetime.defer('the persister and dispatcher', () => Promise.race([this.ask({ do: 'close' }), this.exited]));
  }

  private async ask(order: Order): Promise<Sample[]> {
    const { port1, port2: replyTo } = new MessageChannel();
    this.thread.postMessage({ order, replyTo }, [replyTo]);
    const [{ samples = [], failure, atStartup }] = (await once(port1, 'message')) as [Reply];
    port1.close();
    if (failure) throw atStartup ? new StartupError(failure.message) : failure;
    return samples;
  }
}
