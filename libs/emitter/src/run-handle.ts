import {
  compileSelection,
  draftFromValues,
  endingOf,
  nearMiss,
  RunfeedError,
  type Draft,
  type EventCatalogue,
  type EventContext,
  type EventInput,
  type NativeType,
  type Selection,
} from '#libs/events';
import { Attendant } from './attendant.js';
import { continueTrace, places } from './context.js';
import { completion, failure } from './endings.js';
import { feedClosed, RunEndedError } from './errors.js';
import type { Outbox, OutboxHost } from './outbox.js';
import type { HandleOptions, RunWebhook } from './run-options.js';
import { settle, timeoutOf, type WaitOptions } from './waiting.js';

/** The parts of an event besides its type and data. */
export interface EventFields {
  id?: string;
  timestamp?: string | number | Date;
  context?: EventContext;
  metadata?: Record<string, unknown>;
}

/** What the catalogue asks of a native type; anything for another. */
export type DataOf<Type extends string> = Type extends NativeType ? EventCatalogue[Type] : unknown;

export interface HandleSetup extends HandleOptions {
  events?: Selection;
  /** Whether this process is the run's agent: it then shows that it lives, and stays alive, until the run ends. */
  owned: boolean;
}

/** Writes to one run. Events are stored in the order they were emitted, each once. */
export class RunHandle {
  readonly id: string;
  protected readonly attendant: Attendant;
  private readonly baseContext: EventContext | undefined;
  private readonly traceFlags: string;
  private readonly selected: ((event: Draft) => boolean) | undefined;
  private endedHere = false;
  private emitted = 0;

  constructor(
    protected readonly outbox: Outbox,
    protected readonly host: OutboxHost,
    { context, traceparent, events, owned }: HandleSetup,
  ) {
    const trace = continueTrace(traceparent);
    this.id = outbox.runId;
    this.baseContext = trace ? { ...context, ...trace.context } : context;
    this.traceFlags = trace?.flags ?? '01';
    this.selected = compileSelection(events);
    this.attendant = new Attendant(outbox, host);
    if (owned) this.attendant.start(true);
  }

  /** Aborts when further events would not be stored, as when the run is cancelled. The reason says why. */
  get signal(): AbortSignal {
    this.attendant.start(false);
    return this.outbox.stopped.signal;
  }

  /** The sequence of this handle's last acknowledged event; 0 before the first. */
  get lastSequence(): number {
    return this.outbox.lastSequence;
  }

  /** The id and secret of the run's own webhook, once the first events are stored. */
  get webhook(): RunWebhook | undefined {
    return this.outbox.webhook;
  }

  /** Whether this handle has emitted the run's ending. */
  get ended(): boolean {
    return this.endedHere;
  }

  /** What an event emitted from here would carry. */
  get context(): EventContext | undefined {
    const place = places.getStore();
    return (place?.run as RunHandle | undefined) === this ? place!.context : this.baseContext;
  }

  /** The W3C header for calls made from here; absent outside any scope unless the run was given one. */
  get traceparent(): string | undefined {
    const { trace_id, span_id } = this.context ?? {};
    return trace_id && span_id ? `00-${trace_id}-${span_id}-${this.traceFlags}` : undefined;
  }

  /**
   * Encodes the event and returns at once. Throws, having taken nothing, if the event is invalid or too large,
   * the buffer is full, this handle ended the run, or the feed is closed.
   */
  emit<Type extends string>(type: Type, data?: DataOf<Type>, fields?: EventFields): void;
  emit(event: EventInput): void;
  emit(event: string | EventInput, data?: unknown, fields?: EventFields): void {
    const input = typeof event === 'string' ? inputOf(event, data, fields) : event;
    this.push(this.draft(input));
    const warning = nearMiss(input);
    if (warning) this.host.onWarning(warning, this.id);
  }

  /** Waits for room in the buffer. Rejects if events can no longer be stored. */
  async ready(): Promise<void> {
    if (!this.host.budget.hasRoom) await this.host.budget.room(this.outbox.stopped.signal);
    this.outbox.throwIfRefused();
  }

  /** Waits until every event emitted so far is stored. Rejects if any was refused. */
  async flush(options?: WaitOptions | number): Promise<void> {
    await settle([this.outbox], timeoutOf(options));
    this.outbox.throwIfRefused();
  }

  /** Ends the run, unless this handle already has, and flushes. */
  complete(output?: unknown): Promise<void> {
    return this.end(() =>
      completion((data) => this.draft({ type: 'run.completed', data }), 'output', output, this.onOmitted),
    );
  }

  /** The same for a run that failed. Any value will do as the error. */
  fail(error: unknown): Promise<void> {
    return this.end(() => failure(this.id, error));
  }

  /** Also aborts `signal`, so that work under way stops. */
  cancel(reason?: string): Promise<void> {
    const ended = this.end(() => this.draft({ type: 'run.cancelled', data: { reason } }));
    this.outbox.stopped.abort(new RunEndedError(this.id, 'cancelled', { data: { reason } }));
    return ended;
  }

  /** Stops listening to the run and showing that its agent lives, as when another process takes over. */
  detach(): void {
    this.attendant.stop(new RunfeedError('run_ended', 'The handle was detached from its run.'));
  }

  protected readonly onOmitted = (error: RunfeedError): void => this.host.onError(error, this.id);

  protected draft(input: EventInput): Draft {
    const { context } = this;
    return draftFromValues(this.id, context ? { ...input, context: { ...context, ...input?.context } } : input);
  }

  /** What closes something that was opened goes in `evenIfFull`. */
  protected push(event: Draft, evenIfFull = false): void {
    if (this.host.closed) throw feedClosed();
    if (this.endedHere) {
      throw new RunfeedError('run_ended', `Cannot emit ${event.type}: run ${JSON.stringify(this.id)} has ended.`);
    }
    if (this.selected && !this.selected(event)) return;
    this.outbox.push(event, evenIfFull);
    this.endedHere = endingOf(event.type) !== undefined;
    if (this.endedHere) void this.outbox.settled().then(() => this.detach());
    if (!this.outbox.refusal) this.host.handlers?.notify(++this.emitted, event);
  }

  private end(ending: () => Draft): Promise<void> {
    const ended = (async () => {
      if (!this.endedHere) this.push(ending());
      await this.flush();
    })();
    // Callers often do not await an ending, and a refusal reaches onError anyway.
    ended.catch(() => undefined);
    return ended;
  }
}

/** Most events have no other fields, and even an empty spread is slow. */
export function inputOf(type: string, data: unknown, fields: EventFields | undefined): EventInput {
  return fields ? { ...fields, type, data } : { type, data };
}
