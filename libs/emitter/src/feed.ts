// This module starts runs, and holds the transport and the buffer that they share.
import { checkTenant, checkRunId, draftFromValues, RunfeedError, type Warning } from '#libs/events';
import { Batcher } from './delivery/batcher.js';
import { Channel } from './channel/channel.js';
import { KeepAliveThread } from './channel/keep-alive-thread.js';
import type { ByteBudget } from './delivery/byte-budget.js';
import { activeScope, randomId, runContext } from './run/context.js';
import { describeError } from './run/endings.js';
import { AttemptEndedError, feedClosed, RunEndedError, RunSuspendedError } from './errors.js';
import { HandlerSet, type Handlers } from './handlers.js';
import { SendQueue, type FeedState } from './delivery/send-queue.js';
import { checkStartOptions, type CheckedOptions, type HandleOptions, type StartOptions } from './run/options.js';
import { emitWarning } from './platform.js';
import { applyRedact, type Redact } from './run/redact.js';
import { Run, type Work } from './run/run.js';
import type { Transport } from './transports/transport.js';
import { settle, timeoutOf, type WaitOptions } from './delivery/flush.js';
import { takeOver } from './delivery/takeover.js';
import { willSettle } from './workerd.js';

/** Seconds. With a sign of life every five, a dead agent's run fails within half a minute. */
const IDLE_TIMEOUT = 20;
/** A feed that is never flushed must not collect refusals without end. */
const MAX_UNREPORTED = 100;
const REMEMBERED_WARNINGS = 1000;

export interface FeedOptions {
  /** For every run that is given none of its own. Default: `RUNFEED_TENANT`, or else the credential's own. */
  tenant?: string;
  /** Gets each event before it leaves the process or reaches a handler, and returns the event to send. */
  redact?: Redact;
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
  /** For the feed's own tenant. */
  private readonly shared: FeedState;
  private readonly otherTenants = new Map<string, FeedState>();
  private readonly thread: KeepAliveThread;
  /** The runs that `run()` has promised to end. */
  private readonly managedRuns = new Map<Run, SendQueue>();
  private readonly webhook: StartOptions['webhook'];
  private readonly warned = new Set<string>();
  private closing: Promise<void> | undefined;
  private closed = false;

  /** `transport` acts in `options.tenant`. */
  constructor(transport: Transport, budget: ByteBudget, options: FeedOptions, apiKey?: string) {
    const { onError = warn, onWarning = printWarning, onRetry, handlers, webhook, tenant, redact } = options;
    this.webhook = webhook;
    this.thread = new KeepAliveThread(transport.channel.threadTarget);
    const isClosed = (): boolean => this.closed;
    this.shared = {
      tenant,
      redact,
      digestKey: transport.credential || apiKey || randomId(32),
      transport,
      channel: new Channel(transport.channel, this.thread),
      batcher: new Batcher(transport),
      budget,
      busy: new Set(),
      unreported: new Set(),
      watchers: new Set(),
      handlers: handlers && new HandlerSet(handlers),
      get closed() {
        return isClosed();
      },
      onError: (...report) => void callSafely(() => onError(...report)),
      onWarning: (warning, runId) => {
        if (this.warned.has(warning.detail)) return;
        if (this.warned.size === REMEMBERED_WARNINGS) this.warned.clear();
        this.warned.add(warning.detail);
        void callSafely(() => onWarning(warning, runId));
      },
      onRetry: (...report) => void callSafely(() => onRetry?.(...report)),
      onRefusal: (queue, error) => {
        // Events that cross a cancel or a takeover are expected, and the signal has said it all.
        if (error instanceof AttemptEndedError && error.replaced) return;
        if (error instanceof RunEndedError && error.runStatus === 'cancelled') return;
        if (this.shared.unreported.size < MAX_UNREPORTED) this.shared.unreported.add(queue);
        this.shared.onError(error, queue.runId);
      },
    };
  }

  /**
   * Starts a run, calls the agent, and ends the run: completed if it returns, failed if it throws.
   * Settles as the agent did once the ending is stored, or rejects if events were refused.
   * With `resume` it may be a later attempt at the run, and with `retry_window` a throw fails only the attempt.
   */
  run<Result>(agent: Work<Result>): Promise<Result>;
  run<Result>(options: StartOptions | string, agent: Work<Result>): Promise<Result>;
  async run<Result>(first: StartOptions | string | Work<Result>, second?: Work<Result>): Promise<Result> {
    const [options, agent] = typeof first === 'function' ? [{}, first] : [first, second];
    if (typeof agent !== 'function') throw new RunfeedError('invalid_request', 'feed.run() needs a function to run.');
    const checked = checkStartOptions(options);
    const [run, queue] = checked.resume ? await this.resume(checked) : this.begin(checked);
    this.managedRuns.set(run, queue);
    try {
      const result = await activeScope.run({ run, context: run.context }, agent, run);
      await run.complete(result);
      queue.stopped.signal.throwIfAborted();
      return result;
    } catch (error) {
      await failAttempt(run, queue, error);
      throw outcomeOf(error, queue.refusal);
    } finally {
      this.managedRuns.delete(run);
    }
  }

  /** Starts a run that the caller ends, with `complete()` or `fail()`. */
  start(options: StartOptions | string = {}): Run {
    return this.begin(checkStartOptions(options))[0];
  }

  /** Opens a session, or joins it again: a run of many turns, with no limits unless given, that outlives this process. */
  session(options: StartOptions | string = {}): Run {
    return this.begin(checkStartOptions(options), true)[0];
  }

  /** Writes to a run without starting it. Any number of processes can. */
  attach(runId: string, options: HandleOptions = {}): Run {
    if (this.closed) throw feedClosed();
    const state = this.stateOf(options.tenant);
    return new Run(new SendQueue(checkRunId(runId), state), state, {
      ...runContext(options),
      owned: false,
    });
  }

  /** Waits until every event emitted so far is stored. Rejects with a refusal that no other call has. */
  async flush(options?: WaitOptions | number): Promise<void> {
    await settle([...this.shared.busy], timeoutOf(options));
    const [refused] = this.shared.unreported;
    this.shared.unreported.clear();
    refused?.throwIfRefused();
  }

  /** Fails the runs still inside `run()`, flushes, and disconnects even if that rejects. */
  async close(options?: WaitOptions | number): Promise<void> {
    const timeout = timeoutOf(options);
    if (!willSettle(this.closing)) return (this.closing = this.shutDown(timeout));
    // A second call may have a shorter timeout than the first.
    await this.flush(timeout).finally(() => this.abandon());
    await this.closing;
  }

  private stateOf(tenant: string | undefined): FeedState {
    const { shared } = this;
    if (tenant === undefined || tenant === shared.tenant) return shared;
    let state = this.otherTenants.get(tenant);
    if (state) return state;
    const transport = shared.transport.forTenant(checkTenant(tenant));
    state = {
      ...shared,
      tenant,
      transport,
      channel: new Channel(transport.channel, this.thread),
      batcher: new Batcher(transport),
      budget: shared.budget.forAnotherTenant(),
      get closed() {
        return shared.closed;
      },
    };
    this.otherTenants.set(tenant, state);
    return state;
  }

  private async resume(checked: CheckedOptions): Promise<[Run, SendQueue]> {
    if (this.closed) throw feedClosed();
    const { id, data, options, webhook = this.webhook } = checked;
    const setup = runContext(checked);
    const opening = { options, webhook, defaultIdleTimeout: checked.mayIdle ? undefined : IDLE_TIMEOUT };
    const state = this.stateOf(checked.tenant);
    const given = draftFromValues(id, { type: 'run.started', data, context: setup.context });
    const started = state.redact ? applyRedact(state.redact, given, (error) => state.onError(error, id)) : given;
    const takeover = await takeOver(state, { runId: id, started, ...opening });
    const { attempt, sequence } = takeover;
    if (attempt === 1) this.shared.handlers?.notify(sequence, started);
    else this.shared.handlers?.notifyResumed({ tenant: state.tenant, runId: id }, sequence, attempt);
    const queue = new SendQueue(id, state, opening, takeover);
    const { events } = options;
    return [
      new Run(queue, state, { ...setup, events, owned: true, isAgent: true, consumesInbox: true, takeover }),
      queue,
    ];
  }

  private begin(checked: CheckedOptions, asSession = false): [Run, SendQueue] {
    if (this.closed) throw feedClosed();
    if (checked.resume)
      throw new RunfeedError('invalid_request', '"resume" has to wait for the server, so only feed.run() takes it.');
    const { id, data, options, webhook = this.webhook } = checked;
    if (asSession) options.session = true;
    const state = this.stateOf(checked.tenant);
    const queue = new SendQueue(id, state, {
      options: Object.keys(options).length > 0 ? options : undefined,
      defaultIdleTimeout: asSession || checked.mayIdle ? undefined : IDLE_TIMEOUT,
      webhook,
    });
    const run = new Run(queue, state, {
      ...runContext(checked),
      events: options.events,
      owned: !asSession || 'idle_timeout' in options,
      isAgent: !asSession,
      consumesInbox: asSession,
    });
    try {
      run.emit({ type: asSession ? 'session.started' : 'run.started', data });
    } catch (error) {
      run.detach();
      throw error;
    }
    return [run, queue];
  }

  private async shutDown(timeout: number): Promise<void> {
    const unfinished = [...this.managedRuns].filter(([run]) => !run.ended);
    for (const [run, queue] of unfinished) void failAttempt(run, queue, feedClosed());
    this.closed = true;
    for (const [, queue] of unfinished) queue.stopped.abort(feedClosed());
    try {
      await this.flush(timeout);
    } finally {
      this.abandon();
      for (const watcher of this.shared.watchers) watcher.stop(feedClosed());
      for (const { channel } of [this.shared, ...this.otherTenants.values()]) channel.close();
      await this.thread.stop();
      await this.shared.handlers?.drained();
      await this.shared.transport.close();
    }
  }

  private abandon(): void {
    for (const queue of this.shared.busy) if (queue.pending > 0) queue.abandon(feedClosed());
  }
}

/** With a `retry_window` the run stays open. Without one, it fails with its attempt. */
async function failAttempt(run: Run, queue: SendQueue, error: unknown): Promise<void> {
  try {
    if (!queue.mayBeRetried) return await run.fail(error);
    if (!run.ended) run.emit({ type: 'run.attempt_failed', data: { error: describeError(error) } });
    await run.flush();
  } catch {
    // The feed is closed, or `onError` has heard of the refusal.
  }
}

/** What `feed.run()` rejects with. The agent's error says more than a refusal, unless that is what stopped the agent. */
function outcomeOf(error: unknown, refusal: RunfeedError | undefined): unknown {
  if (refusal instanceof AttemptEndedError || refusal instanceof RunSuspendedError) return refusal;
  return refusal instanceof RunEndedError && describeError(error).name === 'AbortError' ? refusal : error;
}

function warn(error: RunfeedError, runId: string): void {
  emitWarning(`Run ${JSON.stringify(runId)}: ${error.message}`, error.code);
}

function printWarning({ detail }: Warning, runId: string): void {
  console.warn(`Runfeed: run ${JSON.stringify(runId)}: ${detail}`);
}

/** A listener that throws or rejects must not stop delivery. */
async function callSafely(listener: () => unknown): Promise<void> {
  try {
    await listener();
  } catch (error) {
    emitWarning(`A listener failed: ${describeError(error).message}`);
  }
}
