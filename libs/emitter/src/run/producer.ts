// This module takes an event from a `Run`, adds its context, encodes it, and puts it in the `SendQueue`.
import {
  compileSelection,
  draftFromValues,
  nearMiss,
  RunfeedError,
  type Draft,
  type EventCatalogue,
  type EventContext,
  type EventInput,
  type Selection,
} from '#libs/events';
import type { DeltaType } from '../delivery/deltas.js';
import { timeoutOf, settle, type WaitOptions } from '../delivery/flush.js';
import { RunWatcher } from '../channel/run-watcher.js';
import type { FeedState, SendQueue } from '../delivery/send-queue.js';
import { feedClosed, RunSuspendedError } from '../errors.js';
import { endOfTurn } from '../platform.js';
import type { Takeover } from '../transports/transport.js';
import { waitOnLoops } from '../workerd.js';
import { Attempt, type AttemptOutput } from './attempt.js';
import { activeScope, randomId } from './context.js';
import type { RunContext } from './options.js';
import { ContextEncoder } from './context-encoder.js';
import { isLastOfAttempt } from './endings.js';
import { applyRedact } from './redact.js';
import { digestOf, withFields } from './same-question.js';

/** Characters. A longer delta is encoded at once, which checks its size. */
const LONGEST_SHORT_DELTA = 16 * 1024;

export interface HandleSetup extends RunContext {
  events?: Selection;
  /** Whether this process is the run's agent: it then shows that it lives, and stays alive, until the run ends. */
  owned: boolean;
  /** Whether a message that this handle takes is kept from the process that joins next. */
  consumesInbox?: boolean;
  /** Whether the handle is an attempt at the run, which a session's and an attached one are not. */
  isAgent?: boolean;
  takeover?: Takeover;
}

export class Producer {
  readonly id: string;
  readonly watcher: RunWatcher;
  readonly traceFlags: string;
  readonly attempt: Attempt;
  readonly isAgent: boolean;
  /** Whether this producer has emitted the run's ending, or its attempt's failure. */
  ended = false;
  /** Set once `run.suspended` is emitted. Work that goes on beside the question is then dropped, as after a refusal. */
  private isSuspended = false;
  private readonly baseContext: EventContext | undefined;
  private readonly selected: ReturnType<typeof compileSelection>;
  private readonly contexts = new ContextEncoder();
  private ownTraceId: string | undefined;
  private emitted: number;

  constructor(
    /** The `Run` that this writes for. */
    readonly run: object,
    readonly queue: SendQueue,
    readonly feed: FeedState,
    { context, traceFlags, events, owned, consumesInbox, isAgent = false, takeover }: HandleSetup,
  ) {
    this.id = queue.runId;
    this.baseContext = context;
    this.traceFlags = traceFlags;
    this.isAgent = isAgent;
    this.emitted = takeover?.sequence ?? 0;
    const output: AttemptOutput = {
      send: (event) => this.send(event, false),
      expire: ({ data, sequence }) => this.expire(data.request_id, sequence),
      warn: (warning) => feed.onWarning(warning, this.id),
    };
    this.attempt = new Attempt(this.id, output, feed.redact !== undefined, takeover);
    this.selected = compileSelection(events, takeover !== undefined);
    this.watcher = new RunWatcher(queue, feed, (sequence) => {
      if (consumesInbox) this.markRead({ sequence });
      else if (isAgent) this.markRead({ sequence, keep: true });
    });
    if (owned) this.watcher.start(true);
  }

  /** What an event emitted from the caller's scope would carry. */
  get context(): EventContext | undefined {
    const scope = activeScope.getStore();
    return scope?.run === this.run ? scope.context : this.baseContext;
  }

  /** The trace of the caller's scope. A run that was given none gets one when it first needs it. */
  get traceId(): string {
    return this.context?.trace_id ?? (this.ownTraceId ??= randomId(16));
  }

  get canEmit(): boolean {
    return !this.ended && !this.isSuspended && !this.feed.closed;
  }

  emit(input: EventInput): void {
    this.push(this.draft(input));
    const warning = nearMiss(input);
    if (warning) this.feed.onWarning(warning, this.id);
  }

  async ready(): Promise<void> {
    const { budget, busy } = this.feed;
    if (!budget.hasRoom) await waitOnLoops(budget.room(this.queue.stopped.signal), busy);
    this.queue.throwIfRefused();
  }

  async flush(options?: WaitOptions | number): Promise<void> {
    await settle([this.queue], timeoutOf(options));
    this.queue.throwIfRefused();
  }

  detach(): void {
    this.watcher.stop(new RunfeedError('run_ended', 'The handle was detached from its run.'), this.ended);
  }

  readonly onOmitted = (error: RunfeedError): void => this.feed.onError(error, this.id);

  draft(input: EventInput): Draft {
    const { context } = this;
    return this.redacted(
      draftFromValues(this.id, context ? { ...input, context: { ...context, ...input?.context } } : input),
    );
  }

  /** A question that a later attempt may meet gets a digest of what it said before any redaction. */
  redacted(event: Draft): Draft {
    const { redact, digestKey } = this.feed;
    const redacted = redact ? applyRedact(redact, event, this.onOmitted) : event;
    if (event.type !== 'input.requested' || !this.queue.mayBeRetried) return redacted;
    return withFields(this.id, redacted, { question_digest: digestOf(digestKey, this.id, event) });
  }

  /** What closes something that was opened goes in `evenIfFull`. */
  push(event: Draft, evenIfFull = false): void {
    if (event.type === 'checkpoint' && this.keeps(event)) this.attempt.sendCheckpoint(event);
    else if (event.type === 'input.requested' && event.requestId) this.attempt.sendQuestion(event, false);
    else this.send(event, evenIfFull);
  }

  expire(request_id: string, asked_sequence: number | undefined): void {
    if (this.canEmit) this.send(this.draft({ type: 'input.expired', data: { request_id, asked_sequence } }), true);
  }

  /** Ends the attempt, and leaves the run open. It rejects with a RunSuspendedError once that is stored. */
  async suspend(requestId: string): Promise<never> {
    // Questions that are asked together must all be stored first.
    await settle([this.queue], Infinity);
    await endOfTurn();
    if (!this.isSuspended)
      this.send(this.draft({ type: 'run.suspended', data: { attempt: this.attempt.number } }), true);
    await settle([this.queue], Infinity);
    const suspension = new RunSuspendedError(this.id, requestId);
    if (!this.queue.refusal) this.queue.abandon(suspension);
    throw this.queue.refusal instanceof RunSuspendedError ? suspension : this.queue.refusal!;
  }

  /** Queues a delta as just its text and time. Gives false, having done nothing, if it has to go through `push`. */
  pushDelta(type: DeltaType, text: string, ownContext: EventContext | undefined): boolean {
    // Handlers and `redact` are given the whole event, with the id that is stored.
    if (this.feed.handlers || this.feed.redact || !this.canEmit || text.length > LONGEST_SHORT_DELTA) return false;
    const context = this.contexts.encode(this.context, ownContext);
    if (context === null) return false;
    if (!this.selected || this.selected({ type, sourceType: undefined, requestId: undefined })) {
      this.queue.pushDelta(type, text, context);
    }
    return true;
  }

  /** Emits the ending, unless there is one, and flushes. */
  end(ending: () => Draft): Promise<void> {
    const flushed = (async () => {
      if (!this.ended) this.push(ending());
      await this.flush();
    })();
    // Callers often do not await an ending, and a refusal reaches onError anyway.
    flushed.catch(() => undefined);
    return flushed;
  }

  private send(event: Draft, evenIfFull: boolean): void {
    if (this.feed.closed) throw feedClosed();
    if (this.isSuspended) return;
    if (this.ended) {
      throw new RunfeedError('run_ended', `Cannot emit ${event.type}: run ${JSON.stringify(this.id)} has ended.`);
    }
    if (!this.keeps(event)) return;
    this.queue.push(event, evenIfFull);
    if (isLastOfAttempt(event.type)) this.onLast(event);
    if (this.queue.refusal) return;
    this.feed.handlers?.notify(++this.emitted, event);
    if (event.type === 'checkpoint') this.feed.handlers?.noteCheckpoint(this.queue, this.emitted);
  }

  private keeps(event: Draft): boolean {
    return !this.selected || event.inbox !== undefined || this.selected(event);
  }

  private onLast({ type }: Draft): void {
    this.isSuspended = type === 'run.suspended';
    this.ended = !this.isSuspended;
    if (this.ended) void this.queue.settled().then(() => this.detach());
  }

  private markRead(data: EventCatalogue['inbox.read']): void {
    if (!this.canEmit || this.queue.stopped.signal.aborted) return;
    this.push(draftFromValues(this.id, { type: 'inbox.read', data }), true);
  }
}
