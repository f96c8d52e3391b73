import { randomUUID } from 'node:crypto';
import { defer, firstValueFrom, Observable, race } from 'rxjs';
import { retryTemporary } from '#libs/api';
import { endingOf, hasCode, messageOf, RunfeedError, type Draft, type Warning } from '#libs/events';
import type { Attendant } from './attendant.js';
import type { ByteBudget } from './byte-budget.js';
import { failure } from './endings.js';
import { RunEndedError } from './errors.js';
import type { HandlerSet } from './handlers.js';
import type { RunWebhook, WebhookOptions } from './run-options.js';
import type { Acknowledgement, OutgoingBatch, Transport } from './transport.js';

const BATCH_BYTES = 512 * 1024;
const NO_OPENING = { options: undefined, defaultIdleTimeout: undefined };

/** What the outboxes of one feed share. None of the callbacks throws. */
export interface OutboxHost {
  readonly transport: Transport;
  readonly budget: ByteBudget;
  /** The outboxes with events to send. Each adds and removes itself. */
  readonly busy: Set<Outbox>;
  /** The outboxes with a refusal that no promise has rejected with yet. */
  readonly unreported: Set<Outbox>;
  readonly attendants: Set<Attendant>;
  readonly handlers: HandlerSet | undefined;
  readonly closed: boolean;
  onRefusal(outbox: Outbox, error: RunfeedError): void;
  onError(error: RunfeedError, runId: string): void;
  onWarning(warning: Warning, runId: string): void;
  onRetry(error: RunfeedError, runId: string, attempt: number): void;
}

interface Parcel {
  events: Draft[];
  bytes: number;
  /** Made only when somebody waits. */
  done?: Promise<void>;
  resolve?: () => void;
}

/**
 * One run handle's events on their way to the log: in order, one batch in flight, each stored once.
 * After a refusal nothing more is sent but a `run.failed`, so what is stored never has a hole.
 */
export class Outbox {
  /** Events neither stored nor refused. */
  pending = 0;
  lastSequence = 0;
  acknowledgedAt = 0;
  webhook: RunWebhook | undefined;
  /** The temporary error being retried. */
  obstacle: RunfeedError | undefined;
  refusal: RunfeedError | undefined;
  readonly stopped = new AbortController();
  private readonly key = randomUUID();
  private offset = 0;
  private hasEnding = false;
  /** The first is in flight. */
  private readonly parcels: Parcel[] = [];
  private filling: Parcel | undefined;
  private interrupt: ((reason: RunfeedError) => void) | undefined;

  constructor(
    readonly runId: string,
    private readonly host: OutboxHost,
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
      const last = this.parcels.at(-1);
      if (last) await (last.done ??= new Promise((resolve) => (last.resolve = resolve)));
    } while (this.refusal && this.parcels.length > 0);
  }

  throwIfRefused(): void {
    this.host.unreported.delete(this);
    if (this.refusal) throw this.refusal;
  }

  /** The ending may be this outbox's own, if it has one; then the acknowledgement will tell. */
  heardOfEnding(ended: RunEndedError): void {
    if (this.hasEnding || this.refusal) return;
    if (this.pending > 0) this.host.onRefusal(this, ended);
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
    const bytes = Buffer.byteLength(event.text);
    this.host.budget.take(bytes, evenIfFull);
    if (!this.filling || this.filling.bytes + bytes > BATCH_BYTES) {
      this.parcels.push((this.filling = { events: [], bytes: 0 }));
      if (!this.host.busy.has(this)) {
        this.host.busy.add(this);
        queueMicrotask(() => void this.drain());
      }
    }
    this.filling.events.push(event);
    this.filling.bytes += bytes;
    this.pending++;
  }

  private async drain(): Promise<void> {
    for (let parcel; (parcel = this.parcels[0]);) {
      if (parcel === this.filling) this.filling = undefined;
      try {
        await this.send(parcel.events);
        if (this.parcels[0] === parcel) this.release(this.parcels.shift()!);
      } catch (cause) {
        this.refuse(await this.explain(cause));
      }
      this.obstacle = undefined;
    }
    this.host.busy.delete(this);
  }

  private async send(events: Draft[]): Promise<void> {
    const { runId, key, offset, host } = this;
    const batch: OutgoingBatch = { runId, events, key, offset, ...(offset === 0 ? this.opening : NO_OPENING) };
    // Also past a refused batch, which an earlier attempt may have stored.
    this.offset += events.length;
    const onRetry = (error: RunfeedError, attempt: number): void =>
      host.onRetry((this.obstacle = error), runId, attempt);
    const delivery = defer(() =>
      this.wantedWebhook ? this.addWebhookAndSend(batch) : host.transport.send(batch),
    ).pipe(retryTemporary({ onRetry }));
    const interruption = new Observable<never>((subscriber) => {
      this.interrupt = (reason) => subscriber.error(reason);
    });
    const { last, ignored, warnings } = await firstValueFrom(race(interruption, delivery));
    this.lastSequence = last ?? this.lastSequence;
    this.acknowledgedAt = performance.now();
    for (const warning of warnings ?? []) host.onWarning(warning, runId);
    if (ignored > 0) throw new RunfeedError('run_ended', `Run ${JSON.stringify(runId)} has already ended.`);
  }

  private async addWebhookAndSend(batch: OutgoingBatch): Promise<Acknowledgement> {
    const { transport } = this.host;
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
    const news = await this.host.transport
      .attend(this.runId, { alive: false, questions: [], wait: 0 })
      .catch(() => undefined);
    return news?.status ? new RunEndedError(this.runId, news.status, news.events[0]) : cause;
  }

  private refuse(error: RunfeedError): void {
    const lastType = this.parcels.at(-1)?.events.at(-1)?.type;
    this.discard();
    if (this.refusal) return;
    this.refusal = error;
    if (lastType && endingOf(lastType)) this.failRun(error);
    this.host.onRefusal(this, error);
    this.stopped.abort(error);
  }

  private failRun(reason: RunfeedError): void {
    if (!hasCode(reason, 'run_ended', 'history_gone')) this.enqueue(failure(this.runId, reason), true);
  }

  private discard(): void {
    this.filling = undefined;
    for (const parcel of this.parcels.splice(0)) this.release(parcel);
  }

  private release({ events, bytes, resolve }: Parcel): void {
    this.pending -= events.length;
    this.host.budget.release(bytes);
    resolve?.();
  }
}
