// This module holds a run's events from the `Producer` until they are stored, and offers them in batches to the
// feed's `Batcher`.
import { retryPause } from '#libs/api';
import { hasCode, RunfeedError, type Draft, type Warning } from '#libs/events';
import { Batch, DELTA_BYTES } from './batch.js';
import { Batcher, type BatchSource } from './batcher.js';
import type { DeltaType } from './deltas.js';
import type { ByteBudget } from './byte-budget.js';
import type { Channel } from '../channel/channel.js';
import { explainRefusal } from './refusals.js';
import { attemptFailure, failure, isLastOfAttempt } from '../run/endings.js';
import { byteLength, type Timer } from '../platform.js';
import type { HandlerSet } from '../handlers.js';
import type { Redact } from '../run/redact.js';
import type { RunWebhook } from '../run/options.js';
import type { Acknowledgement, Opening, Outcome, OutgoingBatch, Takeover, Transport } from '../transports/transport.js';
import { sharedIfSafe, type BackgroundLoop } from '../workerd.js';

const BATCH_BYTES = 512 * 1024;
/** Milliseconds. Pauses before a retry end on a multiple of this, so that an outage costs no request for each run. */
const RETRY_STEP = 50;
const NO_OPENING = { options: undefined, webhook: undefined, defaultIdleTimeout: undefined };

/** What the queues of one feed share. None of the `on` callbacks throws. */
export interface FeedState {
  /** The next four are this tenant's own, so that no request mixes tenants and none holds up another. */
  readonly tenant: string | undefined;
  readonly transport: Transport;
  readonly batcher: Batcher;
  readonly channel: Channel;
  readonly budget: ByteBudget;
  /** The queues with events to send. Each adds and removes itself. */
  readonly busy: Set<SendQueue>;
  /** The queues with a refusal that no promise has rejected with yet. */
  readonly unreported: Set<SendQueue>;
  readonly watchers: Set<{ stop(reason: unknown): void }>;
  readonly handlers: HandlerSet | undefined;
  readonly redact: Redact | undefined;
  /** The secret for the digests of questions: the credential, or a random one if there is none. */
  readonly digestKey: string;
  readonly closed: boolean;
  onRefusal(queue: SendQueue, error: RunfeedError): void;
  onError(error: RunfeedError, runId: string): void;
  onWarning(warning: Warning, runId: string): void;
  onRetry(error: RunfeedError, runId: string, attempt: number): void;
}

/**
 * One run handle's events on their way to the log: in order, one batch in flight, each stored once.
 * After a refusal nothing more is sent but the failure of the run or the attempt, so what is stored never has a hole.
 */
export class SendQueue implements BatchSource {
  /** Events neither stored nor refused. */
  pending = 0;
  lastSequence = 0;
  acknowledgedAt = 0;
  webhook: RunWebhook | undefined;
  /** The temporary error being retried. */
  retryingAfter: RunfeedError | undefined;
  refusal: RunfeedError | undefined;
  readonly stopped = new AbortController();
  readonly loop: BackgroundLoop;
  private readonly batcher: Batcher;
  private readonly key = crypto.randomUUID();
  private offset = 0;
  /** Whether it was given an ending, or the failure or suspension of its attempt. */
  hasEnding = false;
  /** Set if the run was begun with `resume`. */
  readonly attempt: number | undefined;
  /** The first is in flight. */
  private readonly batches: Batch[] = [];
  /** Whether the first batch is in a request, or waits for its retry or for the reason of its refusal. */
  private underWay = false;
  failedAttempts = 0;
  private retryTimer: Timer | undefined;

  constructor(
    readonly runId: string,
    private readonly feed: FeedState,
    /** Sent with the first batch, unless a takeover has stored it. */
    private readonly opening: Opening = NO_OPENING,
    takeover?: Takeover,
  ) {
    this.attempt = takeover?.attempt;
    if (takeover) this.acknowledge({ ...takeover, last: takeover.sequence, ignored: 0 });
    this.batcher = sharedIfSafe(feed.batcher, () => new Batcher(feed.transport));
    this.loop = this.batcher.loop;
  }

  get tenant(): string | undefined {
    return this.feed.tenant;
  }

  /** A resumed run may have got its `retry_window` from whoever queued it, or from an earlier attempt. */
  get mayBeRetried(): boolean {
    return this.attempt !== undefined || this.opening.options?.retry_window !== undefined;
  }

  get nextBytes(): number {
    return this.batches[0]!.bytes;
  }

  push(event: Draft, evenIfFull: boolean): void {
    const ends = isLastOfAttempt(event.type);
    this.hasEnding ||= ends;
    if (!this.refusal) this.enqueue(event, ends || evenIfFull);
    else if (ends) this.failInsteadOf(event.type, this.refusal);
  }

  /** `context` is JSON. */
  pushDelta(type: DeltaType, text: string, context: string | undefined): void {
    if (this.refusal) return;
    const bytes = DELTA_BYTES + byteLength(text);
    const batch = this.reserve(bytes, false);
    this.feed.budget.take(batch.addDelta(type, text, context, bytes), true);
    this.onAdded(batch);
  }

  /** Resolves when all that was pushed so far is stored or refused. */
  async settled(): Promise<void> {
    do {
      const last = this.batches.at(-1);
      if (last) await new Promise<void>((resolve) => last.waiters.push(resolve));
    } while (this.refusal && this.batches.length > 0);
  }

  /** Like `settled`, and gives the last sequence of the batch that holds the latest event, unless it was refused. */
  async stored(): Promise<number | undefined> {
    const last = this.batches.at(-1);
    await this.settled();
    return this.refusal ? undefined : (last?.lastSequence ?? this.lastSequence);
  }

  throwIfRefused(): void {
    this.feed.unreported.delete(this);
    if (this.refusal) throw this.refusal;
  }

  /** The run or the attempt has ended. If this queue has an ending it may be that one, and the acknowledgement will tell. */
  onEnded(ended: RunfeedError): void {
    if (this.hasEnding || this.refusal) return;
    if (this.hasAgentEvents) this.feed.onRefusal(this, ended);
    this.abandon(ended);
  }

  /** Gives up on all that is pending. */
  abandon(reason: RunfeedError): void {
    this.refusal ??= reason;
    this.discard();
    this.stopped.abort(reason);
  }

  take(): OutgoingBatch {
    this.underWay = true;
    const batch = this.batches[0]!;
    return (batch.outgoing ??= this.nextOutgoing(batch));
  }

  onOutcome(batch: OutgoingBatch, outcome: Outcome): void {
    if (!this.isFirst(batch)) return;
    if (outcome instanceof RunfeedError) return this.onFailure(batch, outcome);
    this.acknowledge(outcome);
    this.batches[0]!.lastSequence = this.lastSequence;
    if (outcome.ignored > 0) {
      const ended = new RunfeedError('run_ended', `Run ${JSON.stringify(this.runId)} has already ended.`);
      return this.onFailure(batch, ended);
    }
    if (this.isFirst(batch)) this.release(this.batches.shift()!);
    this.moveOn();
  }

  restart(): void {
    clearTimeout(this.retryTimer);
    this.underWay = false;
    this.offer();
  }

  /** An agent may read its inbox as its run ends, so an `inbox.read` that comes too late is no loss to report. */
  private get hasAgentEvents(): boolean {
    return this.batches.some(({ items }) => items.some(({ type }) => type !== 'inbox.read'));
  }

  private enqueue(event: Draft, evenIfFull: boolean): void {
    const bytes = byteLength(event.text);
    // An asking is known by its batch's last sequence, so what closes it must come in a later batch.
    const closesQuestion = event.requestId !== undefined && event.type !== 'input.requested';
    const batch = this.reserve(bytes, evenIfFull, closesQuestion && this.batches.at(-1)?.asks);
    batch.add(event, bytes);
    this.onAdded(batch);
  }

  /** Takes room in the buffer for one event, and gives the batch that it belongs in. */
  private reserve(bytes: number, evenIfFull: boolean, startsBatch = false): Batch {
    this.feed.budget.take(bytes, evenIfFull);
    this.pending++;
    let last = this.batches.at(-1);
    if (!last) this.feed.busy.add(this);
    if (!last || startsBatch || last.outgoing || last.unpackedBytes + bytes > BATCH_BYTES)
      this.batches.push((last = new Batch()));
    return last;
  }

  private onAdded(batch: Batch): void {
    if (batch.count === 1) this.offer();
    this.loop.restartIfStalled();
  }

  private offer(): void {
    if (this.underWay) return;
    if (this.batches.length > 0) return this.batcher.offer(this);
    this.batcher.remove(this);
    this.feed.busy.delete(this);
  }

  /** Not so if the queue was abandoned while the batch was under way. */
  private isFirst(batch: OutgoingBatch): boolean {
    return this.batches[0]?.outgoing === batch;
  }

  private moveOn(): void {
    this.failedAttempts = 0;
    this.retryingAfter = undefined;
    this.restart();
  }

  private nextOutgoing({ items, count }: Batch): OutgoingBatch {
    const { runId, key, offset, attempt } = this;
    const { options, webhook, defaultIdleTimeout } = offset === 0 && !attempt ? this.opening : NO_OPENING;
    // Also past a refused batch, which an earlier attempt may have stored.
    this.offset += count;
    return { runId, items, key, offset, attempt, options, webhook, defaultIdleTimeout };
  }

  private onFailure(batch: OutgoingBatch, error: RunfeedError): void {
    // The webhook may have been added although the events were not, and its secret is told only once.
    this.webhook ??= (error.details.stored as Partial<Acknowledgement> | undefined)?.webhook;
    if (!error.temporary) {
      const explained = this.refusal
        ? Promise.resolve(error)
        : explainRefusal(this.feed.transport, this.runId, error, this.attempt);
      return void explained.then((refusal) => this.isFirst(batch) && this.refuse(refusal));
    }
    this.retryingAfter = error;
    const now = performance.now();
    const retryAt = Math.ceil((now + retryPause(error, ++this.failedAttempts)) / RETRY_STEP) * RETRY_STEP;
    this.retryTimer = setTimeout(() => this.restart(), Math.ceil(retryAt - now));
    this.feed.onRetry(error, this.runId, this.failedAttempts);
  }

  private acknowledge({ last, warnings, webhook }: Acknowledgement): void {
    const { runId, feed } = this;
    this.webhook ??= webhook;
    this.lastSequence = last ?? this.lastSequence;
    this.acknowledgedAt = performance.now();
    for (const warning of warnings ?? []) feed.onWarning(warning, runId);
  }

  private refuse(error: RunfeedError): void {
    const lastType = this.batches.at(-1)?.items.at(-1)?.type;
    const isLoss = this.hasAgentEvents || error.code !== 'run_ended';
    this.discard();
    if (this.refusal) return;
    this.refusal = error;
    if (lastType && isLastOfAttempt(lastType)) this.failInsteadOf(lastType, error);
    if (isLoss) this.feed.onRefusal(this, error);
    this.stopped.abort(error);
  }

  private failInsteadOf(type: string, reason: RunfeedError): void {
    if (hasCode(reason, 'run_ended', 'attempt_ended', 'run_suspended', 'history_gone', 'run_exists')) return;
    const endsRun = !this.mayBeRetried || type === 'run.failed' || type === 'run.cancelled';
    this.enqueue(endsRun ? failure(this.runId, reason) : attemptFailure(this.runId, reason), true);
  }

  private discard(): void {
    for (const batch of this.batches.splice(0)) this.release(batch);
    this.moveOn();
  }

  private release({ count, bytes, waiters }: Batch): void {
    this.pending -= count;
    this.feed.budget.release(bytes);
    for (const wake of waiters) wake();
  }
}
