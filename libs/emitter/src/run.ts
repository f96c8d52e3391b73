import {
  draftFromValues,
  endingOf,
  quote,
  RunfeedError,
  type Draft,
  type EventContext,
  type EventInput,
} from '#libs/events';
import { completion, failure } from './endings.js';
import { feedClosed } from './errors.js';
import type { Outbox, OutboxHost } from './outbox.js';
import { settle, timeoutOf, type WaitOptions } from './waiting.js';

/** The parts of an event besides its type and data. */
export interface EventFields {
  id?: string;
  timestamp?: string | number | Date;
  context?: EventContext;
  metadata?: Record<string, unknown>;
}

/** Writes to one run. Events are stored in the order they were emitted, each once. */
export class Run {
  readonly id: string;
  private endedHere = false;

  constructor(
    private readonly outbox: Outbox,
    private readonly host: OutboxHost,
  ) {
    this.id = outbox.runId;
  }

  /** Aborts when further events would not be stored, as when somebody else ended the run. The reason says why. */
  get signal(): AbortSignal {
    return this.outbox.stopped.signal;
  }

  /** The sequence of this handle's last acknowledged event; 0 before the first. */
  get lastSequence(): number {
    return this.outbox.lastSequence;
  }

  /** Whether this handle has emitted the run's ending. */
  get ended(): boolean {
    return this.endedHere;
  }

  /**
   * Encodes the event and returns at once. Throws, having taken nothing, if the event is invalid or too large,
   * the buffer is full, this handle ended the run, or the feed is closed.
   */
  emit(type: string, data?: unknown, fields?: EventFields): void;
  emit(event: EventInput): void;
  emit(event: string | EventInput, data?: unknown, fields?: EventFields): void {
    const input = typeof event === 'string' ? { ...fields, type: event, data } : event;
    this.push(draftFromValues(this.id, input));
  }

  /** A piece of the answer. */
  text(text: string, fields?: EventFields): void {
    this.emit('text.delta', { text: checkText(text) }, fields);
  }

  /** A piece of the model's reasoning. */
  reasoning(text: string, fields?: EventFields): void {
    this.emit('reasoning.delta', { text: checkText(text) }, fields);
  }

  /** Waits for room in the buffer. Rejects if events can no longer be stored. */
  async ready(): Promise<void> {
    if (!this.host.budget.hasRoom) await this.host.budget.room(this.signal);
    this.outbox.throwIfRefused();
  }

  /** Waits until every event emitted so far is stored. Rejects if any was refused. */
  async flush(options?: WaitOptions | number): Promise<void> {
    await settle([this.outbox], timeoutOf(options));
    this.outbox.throwIfRefused();
  }

  /** Ends the run, unless this handle already has, and flushes. */
  complete(output?: unknown): Promise<void> {
    return this.end(() => completion(this.id, output, (error) => this.host.onError(error, this.id)));
  }

  /** The same for a run that failed. Any value will do as the error. */
  fail(error: unknown): Promise<void> {
    return this.end(() => failure(this.id, error));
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

  private push(event: Draft): void {
    if (this.host.closed) throw feedClosed();
    if (this.endedHere) {
      throw new RunfeedError('run_ended', `Cannot emit ${event.type}: run ${JSON.stringify(this.id)} has ended.`);
    }
    this.outbox.push(event);
    this.endedHere = endingOf(event.type) !== undefined;
  }
}

function checkText(text: unknown): string {
  if (typeof text === 'string') return text;
  throw new RunfeedError('invalid_event', `A delta's text must be a string; got ${quote(text)}.`);
}
