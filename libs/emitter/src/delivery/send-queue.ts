// This module holds a run's events from the `RunWriter` until they are stored, and sends them in batches through
// the feed's transport.
import { defer, firstValueFrom, Observable, race } from 'rxjs';
import { retryTemporary } from '#libs/api';
import { endingOf, hasCode, messageOf, RunfeedError, type Draft, type Warning } from '#libs/events';
import { BackgroundLoop } from './background-loop.js';
import type { ByteBudget } from './byte-budget.js';
import { failure } from '../run/endings.js';
import { RunEndedError } from '../errors.js';
import { byteLength } from '../platform.js';
import type { HandlerSet } from '../handlers.js';
import type { RunWebhook, WebhookOptions } from '../run/options.js';
import type { Acknowledgement, OutgoingBatch, Transport } from '../transports/transport.js';

const BATCH_BYTES = 512 * 1024;
const NO_OPENING = { options: undefined, defaultIdleTimeout: undefined };

/** What the queues of one feed share. None of the callbacks throws. */
export interface FeedState {
  readonly transport: Transport;
  readonly budget: ByteBudget;
  /** The queues with events to send. Each adds and removes itself. */
  readonly busy: Set<SendQueue>;
  /** The queues with a refusal that no promise has rejected with yet. */
  readonly unreported: Set<SendQueue>;
  readonly watchers: Set<{ stop(reason: unknown): void }>;
  readonly handlers: HandlerSet | undefined;
  readonly closed: boolean;
  onRefusal(queue: SendQueue, error: RunfeedError): void;
  onError(error: RunfeedError, runId: string): void;
  onWarning(warning: Warning, runId: string): void;
  onRetry(error: RunfeedError, runId: string, attempt: number): void;
}

interface Batch {
  events: Draft[];
  bytes: number;
  /** Fixed at the first attempt, so that a restarted loop sends the very same. */
  outgoing?: OutgoingBatch;
  /** Each waits on a promise of its own, since on workerd a promise belongs to one request. */
  waiters: (() => void)[];
}

/**
 * One run handle's events on their way to the log: in order, one batch in flight, each stored once.
 * After a refusal nothing more is sent but a `run.failed`, so what is stored never has a hole.
 */
export class SendQueue {
  /** Events neither stored nor refused. */
  pending = 0;
  lastSequence = 0;
  acknowledgedAt = 0;
  webhook: RunWebhook | undefined;
  /** The temporary error being retried. */
  retryingAfter: RunfeedError | undefined;
  refusal: RunfeedError | undefined;
  readonly stopped = new AbortController();
  readonly loop = new BackgroundLoop((isCurrent) => this.drain(isCurrent));
  private readonly key = crypto.randomUUID();
  private offset = 0;
  private hasEnding = false;
  /** The first is in flight. */
  private readonly batches: Batch[] = [];
  private filling: Batch | undefined;
  private interrupt: ((reason: RunfeedError) => void) | undefined;

  constructor(
    readonly runId: string,
    private readonly feed: FeedState,
    /** Sent with the first batch. */
    private readonly opening: Pick<OutgoingBatch, 'options' | 'defaultIdleTimeout'> = NO_OPENING,
    /** Added before that. */
    private wantedWebhook?: WebhookOptions | string,
  ) {}

  push(event: Draft, evenIfFull: boolean): void {
    const ends = endingOf(event.type) !== undefined;
    this.hasEnding ||= ends;
    if (!this.refusal) this.enqueue(event, ends || evenIfFull);
    else if (ends) this.failRun(this.refusal);
  }

  /** Resolves when all that was pushed so far is stored or refused. */
  async settled(): Promise<void> {
    do {
      const last = this.batches.at(-1);
      if (last) await new Promise<void>((resolve) => last.waiters.push(resolve));
    } while (this.refusal && this.batches.length > 0);
  }

  throwIfRefused(): void {
    this.feed.unreported.delete(this);
    if (this.refusal) throw this.refusal;
  }

  /** The ending may be this queue's own, if it has one; then the acknowledgement will tell. */
  onRunEnded(ended: RunEndedError): void {
    if (this.hasEnding || this.refusal) return;
    if (this.pending > 0) this.feed.onRefusal(this, ended);
    this.abandon(ended);
  }

  /** Gives up on all that is pending. */
  abandon(reason: RunfeedError): void {
    this.refusal ??= reason;
    this.interrupt?.(reason);
    this.discard();
    this.stopped.abort(reason);
  }

  private enqueue(event: Draft, evenIfFull: boolean): void {
    const bytes = byteLength(event.text);
    this.feed.budget.take(bytes, evenIfFull);
    if (!this.filling || this.filling.bytes + bytes > BATCH_BYTES) {
      this.batches.push((this.filling = { events: [], bytes: 0, waiters: [] }));
      if (!this.feed.busy.has(this)) {
        this.feed.busy.add(this);
        this.loop.start();
      }
    }
    this.filling.events.push(event);
    this.filling.bytes += bytes;
    this.pending++;
    this.loop.restartIfStalled();
  }

  private async drain(isCurrent: () => boolean): Promise<void> {
    for (let batch; (batch = this.batches[0]);) {
      if (batch === this.filling) this.filling = undefined;
      try {
        const acknowledgement = await this.send((batch.outgoing ??= this.nextOutgoing(batch.events)), isCurrent);
        if (!isCurrent()) return;
        this.acknowledge(acknowledgement);
        if (this.batches[0] === batch) this.release(this.batches.shift()!);
      } catch (cause) {
        const refusal = await this.explain(cause);
        if (!isCurrent()) return;
        this.refuse(refusal);
      }
      this.retryingAfter = undefined;
    }
    this.loop.stop();
    this.feed.busy.delete(this);
  }

  private nextOutgoing(events: Draft[]): OutgoingBatch {
    const { runId, key, offset } = this;
    // Also past a refused batch, which an earlier attempt may have stored.
    this.offset += events.length;
    return { runId, events, key, offset, ...(offset === 0 ? this.opening : NO_OPENING) };
  }

  private send(batch: OutgoingBatch, isCurrent: () => boolean): Promise<Acknowledgement> {
    const { runId, feed } = this;
    const onRetry = (error: RunfeedError, attempt: number): void =>
      feed.onRetry((this.retryingAfter = error), runId, attempt);
    const delivery = defer(() => {
      if (!isCurrent()) throw new Error('Another loop sends this batch.');
      return this.wantedWebhook ? this.addWebhookAndSend(batch) : feed.transport.send(batch);
    }).pipe(retryTemporary({ onRetry }));
    const interruption = new Observable<never>((subscriber) => {
      this.interrupt = (reason) => subscriber.error(reason);
    });
    return firstValueFrom(race(interruption, delivery));
  }

  private acknowledge({ last, ignored, warnings }: Acknowledgement): void {
    const { runId, feed } = this;
    this.lastSequence = last ?? this.lastSequence;
    this.acknowledgedAt = performance.now();
    for (const warning of warnings ?? []) feed.onWarning(warning, runId);
    if (ignored > 0) throw new RunfeedError('run_ended', `Run ${JSON.stringify(runId)} has already ended.`);
  }

  private async addWebhookAndSend(batch: OutgoingBatch): Promise<Acknowledgement> {
    const { transport } = this.feed;
    this.webhook = await transport.addWebhook(this.runId, this.wantedWebhook!).catch((error: unknown) => {
      // Refused for good, it must not also block the `run.failed` that says so.
      if (error instanceof RunfeedError && !error.temporary) this.wantedWebhook = undefined;
      throw error;
    });
    this.wantedWebhook = undefined;
    return transport.send(batch);
  }

  /** An agent that is writing learns of a cancel from its refused batch, which does not say why. */
  private async explain(cause: unknown): Promise<RunfeedError> {
    if (!(cause instanceof RunfeedError)) return new RunfeedError('internal', messageOf(cause));
    if (cause.code !== 'run_ended' || this.refusal) return cause;
    const update = await this.feed.transport
      .poll(this.runId, { alive: false, questions: [], wait: 0 })
      .catch(() => undefined);
    return update?.status ? new RunEndedError(this.runId, update.status, update.events[0]) : cause;
  }

  private refuse(error: RunfeedError): void {
    const lastType = this.batches.at(-1)?.events.at(-1)?.type;
    this.discard();
    if (this.refusal) return;
    this.refusal = error;
    if (lastType && endingOf(lastType)) this.failRun(error);
    this.feed.onRefusal(this, error);
    this.stopped.abort(error);
  }

  private failRun(reason: RunfeedError): void {
    if (!hasCode(reason, 'run_ended', 'history_gone')) this.enqueue(failure(this.runId, reason), true);
  }

  private discard(): void {
    this.filling = undefined;
    for (const batch of this.batches.splice(0)) this.release(batch);
  }

  private release({ events, bytes, waiters }: Batch): void {
    this.pending -= events.length;
    this.feed.budget.release(bytes);
    for (const wake of waiters) wake();
  }
}
