// This module is the agent's interface to a run. Each method builds an event and hands it to the run's `Producer`.
import {
  inboxMessage,
  isObject,
  newEventId,
  quote,
  RunfeedError,
  type ContentBlock,
  type EventCatalogue,
  type EventContext,
  type EventInput,
  type NativeType,
} from '#libs/events';
import { insideSpan, PipedText } from '#libs/formats';
import type { DeltaType } from '../delivery/deltas.js';
import type { WaitOptions } from '../delivery/flush.js';
import type { FeedState, SendQueue } from '../delivery/send-queue.js';
import { RunEndedError } from '../errors.js';
import { draftFitting } from '../pipe/fitting.js';
import { pipe } from '../pipe/pipe.js';
import type { PipeSource } from '../pipe/source.js';
import type { Checkpoint } from './attempt.js';
import { activeScope, randomId } from './context.js';
import { completion, failure } from './endings.js';
import type { Inbox } from './inbox.js';
import type { RunWebhook } from './options.js';
import { ask, type Question } from './questions.js';
import { Producer, type HandleSetup } from './producer.js';
import { runScope } from './scopes.js';

export type Work<Result> = (run: Run) => Result | Promise<Result>;

/** The parts of an event besides its type and data. */
export interface EventFields {
  id?: string;
  timestamp?: string | number | Date;
  context?: EventContext;
  metadata?: Record<string, unknown>;
}

/** What the catalogue asks of a native type; anything for another. */
export type DataOf<Type extends string> = Type extends NativeType ? EventCatalogue[Type] : unknown;

/** A content block whose `data` may be bytes, which are sent as base64. */
export type ContentInput =
  | ContentBlock
  | { type: 'image' | 'audio' | 'video' | 'document'; data: Uint8Array; mime_type?: string; name?: string };

export interface PipeOptions extends EventFields {
  /** What plain text is emitted as. Default: `text`. */
  as?: 'text' | 'reasoning';
  /** The stream's format, such as `anthropic`, `ai-sdk` or `text`. Default: it is recognised. */
  format?: string;
}

/** The run that the caller is inside of, however deep in the call stack. */
export function currentRun(): Run | undefined {
  return activeScope.getStore()?.run as Run | undefined;
}

/** Everything an agent does with its run. Events are stored in the order they were emitted, each once. */
export class Run {
  readonly id: string;
  /** As given to the run or its feed. Without one, the run is in the credential's own tenant. */
  readonly tenant: string | undefined;
  private readonly producer: Producer;

  constructor(queue: SendQueue, feed: FeedState, setup: HandleSetup) {
    this.id = queue.runId;
    this.tenant = queue.tenant;
    this.producer = new Producer(this, queue, feed, setup);
  }

  /** Aborts when further events would not be stored, as when the run is cancelled. The reason says why. */
  get signal(): AbortSignal {
    this.producer.watcher.start(false);
    return this.producer.queue.stopped.signal;
  }

  /** The messages that others send to this run's agent. */
  get inbox(): Inbox {
    return this.producer.watcher.openInbox();
  }

  /** The sequence of this handle's last acknowledged event; 0 before the first. */
  get lastSequence(): number {
    return this.producer.queue.lastSequence;
  }

  /** 1, or more if this handle took the run over with `resume`. */
  get attemptNumber(): number {
    return this.producer.attempt.number;
  }

  /** The run's latest checkpoint: this handle's own, or else the one that it resumed from. */
  get lastCheckpoint(): Checkpoint | undefined {
    return this.producer.attempt.lastCheckpoint;
  }

  /** The id and secret of the run's own webhook, once the first events are stored. */
  get webhook(): RunWebhook | undefined {
    return this.producer.queue.webhook;
  }

  /** Whether this handle has emitted the run's ending. */
  get ended(): boolean {
    return this.producer.ended;
  }

  /** What an event emitted from here would carry. */
  get context(): EventContext | undefined {
    return this.producer.context;
  }

  /** The W3C header for calls made from here; absent outside any scope unless the run was given one. */
  get traceparent(): string | undefined {
    const { trace_id, span_id } = this.context ?? {};
    return trace_id && span_id ? `00-${trace_id}-${span_id}-${this.producer.traceFlags}` : undefined;
  }

  /**
   * Encodes the event and returns at once. Throws, having taken nothing, if the event is invalid or too large,
   * the buffer is full, this handle ended the run, or the feed is closed.
   */
  emit<Type extends string>(type: Type, data?: DataOf<Type>, fields?: EventFields): void;
  emit(event: EventInput): void;
  emit(event: string | EventInput, data?: unknown, fields?: EventFields): void {
    this.producer.emit(typeof event === 'string' ? inputOf(event, data, fields) : event);
  }

  /** Waits for room in the buffer. Rejects if events can no longer be stored. */
  ready(): Promise<void> {
    return this.producer.ready();
  }

  /** Waits until every event emitted so far is stored. Rejects if any was refused. */
  flush(options?: WaitOptions | number): Promise<void> {
    return this.producer.flush(options);
  }

  /** Ends the run, unless this handle already has, and flushes. */
  complete(output?: unknown): Promise<void> {
    return this.producer.end(() =>
      completion(
        (data) => this.producer.draft({ type: 'run.completed', data }),
        'output',
        output,
        this.producer.onOmitted,
      ),
    );
  }

  /** The same for a run that failed, whatever its `retry_window`. Any value will do as the error. */
  fail(error: unknown): Promise<void> {
    return this.producer.end(() => this.producer.redacted(failure(this.id, error)));
  }

  /** Also aborts `signal`, so that work under way stops. */
  cancel(reason?: string): Promise<void> {
    const ended = this.producer.end(() => this.producer.draft({ type: 'run.cancelled', data: { reason } }));
    this.producer.queue.stopped.abort(new RunEndedError(this.id, 'cancelled', { data: { reason } }));
    return ended;
  }

  /** Stops listening to the run and showing that its agent lives, as when another process takes over. */
  detach(): void {
    this.producer.detach();
  }

  /** A piece of the answer. */
  text(text: string, fields?: EventFields): void {
    this.delta('text.delta', checkText(text), fields);
  }

  /** A piece of the model's reasoning. */
  reasoning(text: string, fields?: EventFields): void {
    this.delta('reasoning.delta', checkText(text), fields);
  }

  /** A whole message at once. One from the `user` role is a `message.received`. */
  message(
    content: string | ContentInput[],
    { role = 'assistant', ...fields }: EventFields & { role?: string } = {},
  ): void {
    const blocks = typeof content === 'string' ? undefined : content;
    const text = blocks ? blocks.map((block) => (block.type === 'text' ? block.text : '')).join('') : content;
    const type = role === 'user' ? 'message.received' : 'message.completed';
    this.emit({ ...fields, type, data: { role, text, content: blocks } });
  }

  /** `progress` is clamped to 0..1. */
  progress(progress: number, message?: string, more?: EventCatalogue['progress']): void {
    this.emit('progress', { progress: Math.min(Math.max(progress || 0, 0), 1), message, ...more });
  }

  /** What was put out so far stays when a later attempt takes over, and that attempt gets `data`. */
  checkpoint(name: string, data?: unknown): void {
    this.emit('checkpoint', { name, data });
  }

  file(file: EventCatalogue['file.created'], fields?: EventFields): void {
    this.emit('file.created', file, fields);
  }

  /** Emits `custom:<name>`. The name is letters, digits and underscores, not starting with a digit. */
  custom(name: string, data?: unknown, fields?: EventFields): void {
    this.emit(`custom:${name}`, data, fields);
  }

  /** Answers a question of this run, from another process or a test. The first answer wins. */
  answer(requestId: string, value: unknown): void {
    this.emit('input.provided', { request_id: requestId, value });
  }

  /** Sends a message to this run's `inbox`, from another process or a test. */
  send(content: string | ContentInput[]): void {
    this.emit(inboxMessage(typeof content === 'string' ? { text: content } : { content }));
  }

  /**
   * Emits a stream, no faster than the buffer allows, and gives its text. Strings become the deltas of one message.
   * A model's stream gives the events that publishing it would, but never ends the run: this rejects if the model
   * failed or the stream broke off. If the run is cancelled it stops the source and rejects at once.
   */
  async pipe(source: PipeSource, { as = 'text', format, ...given }: PipeOptions = {}): Promise<string> {
    const fields = { ...given, context: { message_id: this.context?.message_id ?? newEventId(), ...given.context } };
    const whole = new PipedText();
    await this.producer.watcher.during(() =>
      pipe(source, format, {
        signal: this.producer.queue.stopped.signal,
        ready: () => this.ready(),
        warn: (warning) => this.producer.feed.onWarning(warning, this.id),
        token: (token) => {
          if (token !== '') this[as](token as string, fields);
          whole.add({ type: 'text.delta', data: { text: token } });
        },
        emit: (event) => {
          const placed = withFields(event, given, this.producer.context?.span_id);
          this.producer.push(draftFitting(placed, (input) => this.producer.draft(input), this.producer.onOmitted));
          whole.add(event);
        },
      }),
    );
    return whole.text;
  }

  step<Result>(name: string, work: Work<Result>): Promise<Result> {
    return runScope(this.producer, { kind: 'step', identity: { name }, input: {}, context: { node: name } }, work);
  }

  /** A step that withdraws what it has put out if the work throws, so that a retry does not show twice. It rethrows. */
  attempt<Result>(work: Work<Result>): Promise<Result>;
  attempt<Result>(name: string, work: Work<Result>): Promise<Result>;
  attempt<Result>(first: string | Work<Result>, second?: Work<Result>): Promise<Result> {
    const [name, work] = typeof first === 'string' ? [first, second!] : [undefined, first];
    const context = name === undefined ? undefined : { node: name };
    const identity = { name: name ?? 'attempt' };
    return runScope(this.producer, { kind: 'step', identity, input: {}, context, retracts: true }, work);
  }

  tool<Result>(name: string, work: Work<Result>): Promise<Result>;
  tool<Result>(name: string, args: unknown, work: Work<Result>, options?: { id?: string }): Promise<Result>;
  tool<Result>(name: string, second: unknown, third?: Work<Result>, { id }: { id?: string } = {}): Promise<Result> {
    const [args, work] = inputAndWork(second, third);
    const identity = { tool_call_id: id ?? `call_${randomId(8)}`, name };
    return runScope(this.producer, { kind: 'tool', identity, input: { arguments: args } }, work);
  }

  /** One exchange of a session. If the work throws an AbortError, the turn is cancelled rather than failed. */
  turn<Result>(work: Work<Result>): Promise<Result>;
  turn<Result>(input: unknown, work: Work<Result>): Promise<Result>;
  turn<Result>(first: unknown, second?: Work<Result>): Promise<Result> {
    const [input, work] = inputAndWork(first, second);
    return runScope(
      this.producer,
      { kind: 'turn', identity: {}, input: { input }, context: { turn_id: newEventId() } },
      work,
    );
  }

  delegate<Result>(agent: string, work: Work<Result>): Promise<Result>;
  delegate<Result>(agent: string, task: unknown, work: Work<Result>): Promise<Result>;
  delegate<Result>(agent: string, second: unknown, third?: Work<Result>): Promise<Result> {
    const [task, work] = inputAndWork(second, third);
    return runScope(
      this.producer,
      { kind: 'delegation', identity: { agent }, input: { task }, context: { agent } },
      work,
    );
  }

  /** Gives the first answer's value. It waits through any outage, and rejects if the run ends or the time is up. */
  ask<Answer = unknown>(question: Question | string): Promise<Answer> {
    return ask<Answer>(this.producer, question);
  }

  /** Asks for approval. Only `true` and `{approved: true}` are a yes. */
  async approve(question: Question | string): Promise<boolean> {
    const answer = await this.ask({
      kind: 'approval',
      ...(typeof question === 'string' ? { prompt: question } : question),
    });
    return answer === true || (isObject(answer) && answer.approved === true);
  }

  private delta(type: DeltaType, text: string, fields: EventFields | undefined): void {
    if (hasOnlyContext(fields) && this.producer.pushDelta(type, text, fields?.context)) return;
    this.producer.push(this.producer.draft(inputOf(type, { text }, fields)));
  }
}

/** Most events have no other fields, and even an empty spread is slow. */
function inputOf(type: string, data: unknown, fields: EventFields | undefined): EventInput {
  return fields ? { ...fields, type, data } : { type, data };
}

function hasOnlyContext(fields: EventFields | undefined): boolean {
  for (const name in fields) if (name !== 'context' || !isObject(fields.context)) return false;
  return true;
}

/** The caller's fields go over a piped event's, except that a span of the stream's own stays, inside the caller's. */
function withFields(event: EventInput, { context, metadata }: EventFields, span: string | undefined): EventInput {
  const own = insideSpan(event.context, context?.span_id ?? span);
  if (!context && !metadata && own === event.context) return event;
  const place = own?.span_id && { span_id: own.span_id, parent_span_id: own.parent_span_id };
  return {
    ...event,
    context: context ? { ...own, ...context, ...place } : own,
    metadata: metadata ? { ...event.metadata, ...metadata } : event.metadata,
  };
}

function checkText(text: unknown): string {
  if (typeof text === 'string') return text;
  throw new RunfeedError('invalid_event', `A delta's text must be a string; got ${quote(text)}.`);
}

function inputAndWork<Result>(first: unknown, second: Work<Result> | undefined): [unknown, Work<Result>] {
  return second === undefined ? [undefined, first as Work<Result>] : [first, second];
}
