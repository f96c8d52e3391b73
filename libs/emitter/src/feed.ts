import { checkRunId, checkRunOptions, isObject, newEventId, quote, RunfeedError, type RunOptions } from '#libs/events';
import type { ByteBudget } from './byte-budget.js';
import { describeError } from './endings.js';
import { feedClosed } from './errors.js';
import { Outbox, type OutboxHost } from './outbox.js';
import { Run } from './run.js';
import type { Transport } from './transport.js';
import { settle, timeoutOf, type WaitOptions } from './waiting.js';

/** A feed that is never flushed must not collect refusals without end. */
const MAX_UNREPORTED = 100;

export interface FeedOptions {
  /** Hears of events that were refused for good, and of outputs left out. Default: a process warning. */
  onError?(error: RunfeedError, runId: string): void;
  /** Hears of each failed attempt that will be repeated. */
  onRetry?(error: RunfeedError, runId: string, attempt: number): void;
}

export interface StartOptions {
  /** Default: a new UUID. */
  id?: string;
  labels?: Record<string, string | number | boolean | undefined>;
  /** The data of `run.started`. */
  data?: unknown;
}

export type Agent<Result> = (run: Run) => Result | Promise<Result>;

/** One connection, and one buffer, for any number of runs. */
export class Feed {
  private readonly host: OutboxHost;
  /** The runs that `run()` has promised to end. */
  private readonly supervised = new Map<Run, Outbox>();
  private closing: Promise<void> | undefined;
  private closed = false;

  constructor(transport: Transport, budget: ByteBudget, { onError = warn, onRetry }: FeedOptions) {
    const isClosed = (): boolean => this.closed;
    this.host = {
      transport,
      budget,
      busy: new Set(),
      unreported: new Set(),
      get closed() {
        return isClosed();
      },
      onError: (...report) => void shielded(() => onError(...report)),
      onRetry: (...report) => void shielded(() => onRetry?.(...report)),
      onRefusal: (outbox, error) => {
        if (this.host.unreported.size < MAX_UNREPORTED) this.host.unreported.add(outbox);
        this.host.onError(error, outbox.runId);
      },
    };
  }

  /**
   * Starts a run, calls the agent, and ends the run: completed if it returns, failed if it throws.
   * Settles as the agent did once the ending is stored, or rejects if events were refused.
   */
  run<Result>(agent: Agent<Result>): Promise<Result>;
  run<Result>(options: StartOptions | string, agent: Agent<Result>): Promise<Result>;
  async run<Result>(first: StartOptions | string | Agent<Result>, second?: Agent<Result>): Promise<Result> {
    const [options, agent] = typeof first === 'function' ? [{}, first] : [first, second];
    if (typeof agent !== 'function') throw new RunfeedError('invalid_request', 'feed.run() needs a function to run.');
    const [run, outbox] = this.begin(options);
    this.supervised.set(run, outbox);
    try {
      const result = await agent(run);
      await run.complete(result);
      if (run.signal.aborted) throw run.signal.reason;
      return result;
    } catch (error) {
      // The agent's error says more than a refusal, which onError has heard of.
      await run.fail(error).catch(() => undefined);
      throw error;
    } finally {
      this.supervised.delete(run);
    }
  }

  /** Starts a run that the caller ends, with `complete()` or `fail()`. */
  start(options: StartOptions | string = {}): Run {
    return this.begin(options)[0];
  }

  /** Writes to a run without starting it. Any number of processes can. */
  attach(runId: string): Run {
    if (this.closed) throw feedClosed();
    return new Run(new Outbox(checkRunId(runId), this.host), this.host);
  }

  /** Waits until every event emitted so far is stored. Rejects with a refusal that no other call has. */
  async flush(options?: WaitOptions | number): Promise<void> {
    await settle([...this.host.busy], timeoutOf(options));
    const [refused] = this.host.unreported;
    this.host.unreported.clear();
    refused?.throwIfRefused();
  }

  /** Fails the runs still inside `run()`, flushes, and disconnects even if that rejects. */
  async close(options?: WaitOptions | number): Promise<void> {
    const timeout = timeoutOf(options);
    if (!this.closing) return (this.closing = this.shutDown(timeout));
    // A second call may be less patient than the first.
    await this.flush(timeout).finally(() => this.abandon());
    await this.closing;
  }

  private begin(given: StartOptions | string): [Run, Outbox] {
    if (typeof given !== 'string' && !isObject(given)) {
      throw new RunfeedError('invalid_request', `A run takes an id or an object of options; got ${quote(given)}.`);
    }
    const { id = newEventId(), data, ...rest }: StartOptions = typeof given === 'string' ? { id: given } : given;
    const options: RunOptions = checkRunOptions(rest);
    const outbox = new Outbox(checkRunId(id), this.host, Object.keys(options).length > 0 ? options : undefined);
    const run = new Run(outbox, this.host);
    run.emit('run.started', data);
    return [run, outbox];
  }

  private async shutDown(timeout: number): Promise<void> {
    const unfinished = [...this.supervised].filter(([run]) => !run.ended);
    for (const [run] of unfinished) void run.fail(feedClosed());
    this.closed = true;
    for (const [, outbox] of unfinished) outbox.stopped.abort(feedClosed());
    try {
      await this.flush(timeout);
    } finally {
      this.abandon();
      await this.host.transport.close();
    }
  }

  private abandon(): void {
    for (const outbox of this.host.busy) if (outbox.pending > 0) outbox.abandon(feedClosed());
  }
}

function warn(error: RunfeedError, runId: string): void {
  process.emitWarning(`Run ${JSON.stringify(runId)}: ${error.message}`, { type: 'RunfeedWarning', code: error.code });
}

/** A listener that throws or rejects must not stop delivery. */
async function shielded(listener: () => unknown): Promise<void> {
  try {
    await listener();
  } catch (error) {
    process.emitWarning(`A listener failed: ${describeError(error).message}`, 'RunfeedWarning');
  }
}
