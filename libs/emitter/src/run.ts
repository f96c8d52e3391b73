import {
  isObject,
  newEventId,
  RunfeedError,
  type Draft,
  type EventContext,
  type JsonObject,
  type QuestionKind,
} from '#libs/events';
import { places, randomId } from './context.js';
import { completion, describeError } from './endings.js';
import { QuestionTimeoutError } from './errors.js';
import { EventHelpers } from './event-helpers.js';
import { LONGEST_TIMER, timeoutOf } from './waiting.js';

const VERDICT_PATIENCE = 5_000;

export type Work<Result> = (run: Run) => Result | Promise<Result>;

/** Further fields, such as a tool's arguments or the choices, go into the event as they are. */
export interface Question {
  /** Default: `input`. */
  kind?: QuestionKind;
  prompt?: string;
  /** Default: a new UUID. */
  request_id?: string;
  /** Milliseconds after which to reject with a QuestionTimeoutError. */
  timeout?: number;
  [field: string]: unknown;
}

interface Scope {
  kind: 'step' | 'tool' | 'turn' | 'delegation';
  /** In every event of the scope itself. */
  identity: JsonObject;
  /** Only in the first. */
  input: JsonObject;
  /** In everything emitted inside it. */
  context?: EventContext;
}

/** Everything an agent does with its run. A scope emits `started`, does the work, then emits `completed` or `failed`. */
export class Run extends EventHelpers {
  private traceId: string | undefined;

  step<Result>(name: string, work: Work<Result>): Promise<Result> {
    return this.scope({ kind: 'step', identity: { name }, input: {}, context: { node: name } }, work);
  }

  tool<Result>(name: string, work: Work<Result>): Promise<Result>;
  tool<Result>(name: string, args: unknown, work: Work<Result>, options?: { id?: string }): Promise<Result>;
  tool<Result>(name: string, second: unknown, third?: Work<Result>, { id }: { id?: string } = {}): Promise<Result> {
    const [args, work] = inputAndWork(second, third);
    const identity = { tool_call_id: id ?? `call_${randomId(8)}`, name };
    return this.scope({ kind: 'tool', identity, input: { arguments: args } }, work);
  }

  /** One exchange of a session. If the work throws an AbortError, the turn is cancelled rather than failed. */
  turn<Result>(work: Work<Result>): Promise<Result>;
  turn<Result>(input: unknown, work: Work<Result>): Promise<Result>;
  turn<Result>(first: unknown, second?: Work<Result>): Promise<Result> {
    const [input, work] = inputAndWork(first, second);
    return this.scope({ kind: 'turn', identity: {}, input: { input }, context: { turn_id: newEventId() } }, work);
  }

  delegate<Result>(agent: string, work: Work<Result>): Promise<Result>;
  delegate<Result>(agent: string, task: unknown, work: Work<Result>): Promise<Result>;
  delegate<Result>(agent: string, second: unknown, third?: Work<Result>): Promise<Result> {
    const [task, work] = inputAndWork(second, third);
    return this.scope({ kind: 'delegation', identity: { agent }, input: { task }, context: { agent } }, work);
  }

  /** Gives the first answer's value. It waits through any outage, and rejects if the run ends or the time is up. */
  async ask<Answer = unknown>(question: Question | string): Promise<Answer> {
    const {
      request_id = newEventId(),
      kind = 'input',
      timeout: given,
      ...fields
    }: Question = typeof question === 'string' ? { prompt: question } : question;
    const timeout = timeoutOf({ timeout: given });
    const expires_at = timeout <= LONGEST_TIMER ? new Date(Date.now() + timeout).toISOString() : undefined;
    const event = this.draft({ type: 'input.requested', data: { request_id, kind, ...fields, expires_at } });
    if (event.requestId === undefined)
      throw new RunfeedError('invalid_event', 'A "request_id" must be 1 to 128 printable characters.');
    this.outbox.throwIfRefused();
    const timer = expires_at ? setTimeout(() => this.expire(request_id), timeout) : undefined;
    const { type, data } = await this.attendant
      .closingOf(request_id, () => this.push(event))
      .finally(() => clearTimeout(timer));
    if (type === 'input.expired') throw new QuestionTimeoutError(request_id);
    return (data as { value: Answer }).value;
  }

  /** Asks for approval. Only `true` and `{approved: true}` are a yes. */
  async approve(question: Question | string): Promise<boolean> {
    const answer = await this.ask({
      kind: 'approval',
      ...(typeof question === 'string' ? { prompt: question } : question),
    });
    return answer === true || (isObject(answer) && answer.approved === true);
  }

  /** The log decides between the expiry and an answer that came just in time, unless it is out of reach. */
  private expire(request_id: string): void {
    if (this.canEmit) this.push(this.draft({ type: 'input.expired', data: { request_id } }), true);
    setTimeout(() => this.attendant.forget(request_id, new QuestionTimeoutError(request_id)), VERDICT_PATIENCE).unref();
  }

  private get canEmit(): boolean {
    return !this.ended && !this.host.closed;
  }

  private scope<Result>({ kind, identity, input, context: own }: Scope, work: Work<Result>): Promise<Result> {
    const outer = this.context;
    const trace_id = outer?.trace_id ?? (this.traceId ??= randomId(16));
    const context = { ...outer, ...own, trace_id, span_id: randomId(8), parent_span_id: outer?.span_id };
    return places.run({ run: this, context }, async () => {
      if (typeof work !== 'function') throw new RunfeedError('invalid_request', `A ${kind} needs a function to run.`);
      this.outbox.throwIfRefused();
      this.emit(`${kind}.started` as string, { ...identity, ...input });
      const began = performance.now();
      const closing = (phase: string, data: JsonObject): Draft =>
        this.draft({
          type: `${kind}.${phase}`,
          data: { ...identity, ...data, duration_ms: Math.round(performance.now() - began) },
        });
      try {
        const result = await work(this);
        const field = kind === 'tool' ? 'result' : 'output';
        if (this.canEmit)
          this.push(
            completion((data) => closing('completed', data), field, result, this.onOmitted),
            true,
          );
        return result;
      } catch (thrown) {
        const error = describeError(thrown);
        const cancelled = kind === 'turn' && error.name === 'AbortError';
        if (this.canEmit)
          this.push(cancelled ? closing('cancelled', { reason: error.message }) : closing('failed', { error }), true);
        throw thrown;
      }
    });
  }
}

function inputAndWork<Result>(first: unknown, second: Work<Result> | undefined): [unknown, Work<Result>] {
  return second === undefined ? [undefined, first as Work<Result>] : [first, second];
}
