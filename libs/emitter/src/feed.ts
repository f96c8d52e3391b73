import { checkRunId, RunfeedError, type Warning } from '#libs/events';
import type { ByteBudget } from './byte-budget.js';
import { places } from './context.js';
import { describeError } from './endings.js';
import { feedClosed, RunEndedError } from './errors.js';
import { HandlerSet, type Handlers } from './handlers.js';
import { Outbox, type OutboxHost } from './outbox.js';
import { checkStartOptions, type HandleOptions, type StartOptions } from './run-options.js';
import { Run, type Work } from './run.js';
import type { Transport } from './transport.js';
import { settle, timeoutOf, type WaitOptions } from './waiting.js';

/** Seconds. With a sign of life every five, a dead agent's run fails within half a minute. */
const IDLE_TIMEOUT = 20;
/** A feed that is never flushed must not collect refusals without end. */
const MAX_UNREPORTED = 100;
const REMEMBERED_WARNINGS = 1000;

export interface FeedOptions {
  /** Hears of events that were refused for good, and of outputs left out. Default: a process warning. */
  onError?(error: RunfeedError, runId: string): void;
  /** Hears of what was taken but looks like a mistake, each thing once. Default: `console.warn`. */
  onWarning?(warning: Warning, runId: string): void;
  /** Hears of each failed attempt that will be repeated. */
  onRetry?(error: RunfeedError, runId: string, attempt: number): void;
  /** Get each event in this process too. */
  handlers?: Handlers;
  /** For every run that this feed starts and that is given none of its own. */
  webhook?: StartOptions['webhook'];
}

/** One connection, and one buffer, for any number of runs. */
export class Feed {
  private readonly host: OutboxHost;
  /** The runs that `run()` has promised to end. */
  private readonly supervised = new Map<Run, Outbox>();
  private readonly webhook: StartOptions['webhook'];
  private readonly warned = new Set<string>();
  private closing: Promise<void> | undefined;
  private closed = false;

  constructor(transport: Transport, budget: ByteBudget, options: FeedOptions) {
    const { onError = warn, onWarning = printWarning, onRetry, handlers, webhook } = options;
    this.webhook = webhook;
    const isClosed = (): boolean => this.closed;
    this.host = {
      transport,
      budget,
      busy: new Set(),
      unreported: new Set(),
      attendants: new Set(),
      handlers: handlers && new HandlerSet(handlers),
      get closed() {
        return isClosed();
      },
      onError: (...report) => void shielded(() => onError(...report)),
      onWarning: (warning, runId) => {
        if (this.warned.has(warning.detail)) return;
        if (this.warned.size === REMEMBERED_WARNINGS) this.warned.clear();
        this.warned.add(warning.detail);
        void shielded(() => onWarning(warning, runId));
      },
      onRetry: (...report) => void shielded(() => onRetry?.(...report)),
      onRefusal: (outbox, error) => {
        // Events that cross a cancel are expected, and the signal has said it all.
        if (error instanceof RunEndedError && error.runStatus === 'cancelled') return;
        if (this.host.unreported.size < MAX_UNREPORTED) this.host.unreported.add(outbox);
        this.host.onError(error, outbox.runId);
      },
    };
  }

  /**
   * Starts a run, calls the agent, and ends the run: completed if it returns, failed if it throws.
   * Settles as the agent did once the ending is stored, or rejects if events were refused.
   */
  run<Result>(agent: Work<Result>): Promise<Result>;
  run<Result>(options: StartOptions | string, agent: Work<Result>): Promise<Result>;
  async run<Result>(first: StartOptions | string | Work<Result>, second?: Work<Result>): Promise<Result> {
    const [options, agent] = typeof first === 'function' ? [{}, first] : [first, second];
    if (typeof agent !== 'function') throw new RunfeedError('invalid_request', 'feed.run() needs a function to run.');
    const [run, outbox] = this.begin(options);
    this.supervised.set(run, outbox);
    try {
      const result = await places.run({ run, context: run.context }, agent, run);
      await run.complete(result);
      outbox.stopped.signal.throwIfAborted();
      return result;
    } catch (error) {
      // The agent's error says more than a refusal, which onError has heard of.
      await run.fail(error).catch(() => undefined);
      throw outbox.refusal instanceof RunEndedError && describeError(error).name === 'AbortError'
        ? outbox.refusal
        : error;
    } finally {
      this.supervised.delete(run);
    }
  }

  /** Starts a run that the caller ends, with `complete()` or `fail()`. */
  start(options: StartOptions | string = {}): Run {
    return this.begin(options)[0];
  }

  /** Opens a session, or joins it again: a run of many turns, with no limits unless given, that outlives this process. */
  session(options: StartOptions | string = {}): Run {
    return this.begin(options, true)[0];
  }

  /** Writes to a run without starting it. Any number of processes can. */
  attach(runId: string, options: HandleOptions = {}): Run {
    if (this.closed) throw feedClosed();
    return new Run(new Outbox(checkRunId(runId), this.host), this.host, { ...options, owned: false });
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

  private begin(given: StartOptions | string, asSession = false): [Run, Outbox] {
    if (this.closed) throw feedClosed();
    const { id, data, options, webhook = this.webhook, ...setup } = checkStartOptions(given);
    if (asSession) options.session = true;
    const outbox = new Outbox(
      id,
      this.host,
      {
        options: Object.keys(options).length > 0 ? options : undefined,
        defaultIdleTimeout: asSession ? undefined : IDLE_TIMEOUT,
      },
      webhook,
    );
    const run = new Run(outbox, this.host, {
      ...setup,
      events: options.events,
      owned: !asSession || 'idle_timeout' in options,
    });
    try {
      run.emit({ type: asSession ? 'session.started' : 'run.started', data });
    } catch (error) {
      run.detach();
      throw error;
    }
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
      for (const attendant of this.host.attendants) attendant.stop(feedClosed());
      await this.host.handlers?.drained();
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

function printWarning({ detail }: Warning, runId: string): void {
  console.warn(`Runfeed: run ${JSON.stringify(runId)}: ${detail}`);
}

/** A listener that throws or rejects must not stop delivery. */
async function shielded(listener: () => unknown): Promise<void> {
  try {
    await listener();
  } catch (error) {
    process.emitWarning(`A listener failed: ${describeError(error).message}`, 'RunfeedWarning');
  }
}
