// What the translators of several vendors keep about one call to a model while its records come.
import { isObject, type JsonObject } from '#libs/events';
import { argumentsOf } from '../tool-calls.js';
import type { EventWriter, FinishReason, TokenCounts } from './event-writer.js';
import type { MessageWriter } from './message-writer.js';

const FAILURE = /abort|cancel|error|fail|malformed|overload|time_?out/i;

/** One call to a model: its message, and the `llm.generation` that sums it up. */
export class ModelCall {
  /** Its id is made up: a call that is sent in two bodies would otherwise name two blocks alike. */
  readonly message: MessageWriter;
  /** The vendor's fields that have no native place. */
  readonly vendor: JsonObject = {};
  model: unknown;
  tokens: TokenCounts | undefined;
  finishReason: FinishReason | undefined;
  /** Whether the model has asked its caller to run a tool. */
  callsTools = false;
  refused = false;

  constructor(private readonly out: EventWriter) {
    this.message = out.message();
  }

  /** Keeps the latest value of each field that is not among those `handled`. */
  note(fields: JsonObject, handled: ReadonlySet<string>): void {
    for (const name in fields) if (!handled.has(name) && fields[name] != null) this.vendor[name] = fields[name];
  }

  /** Adds to the answer, which ends the reasoning before it. */
  text(piece: unknown): void {
    if (!isFilled(piece)) return;
    this.message.endBlock('reasoning');
    this.message.text('text', piece);
  }

  reasoning(piece: unknown): void {
    this.message.reasoning('reasoning', piece);
  }

  /** Ends the blocks of `reasoning` and `text`. */
  endTexts(): void {
    this.message.endBlock('reasoning');
    this.message.endBlock('text');
  }

  /** Writes the `llm.generation`. A plain stop is told apart from one to call tools or to refuse. */
  close(isFinished = this.finishReason !== undefined): void {
    const stop = this.callsTools ? 'tool-calls' : this.refused ? 'content-filter' : 'stop';
    const finishReason = this.finishReason === 'stop' ? stop : this.finishReason;
    // Counts are running totals, so those of the request that has the rest of the call would repeat these.
    const tokens = isFinished || this.out.failure || !this.out.mayContinue ? this.tokens : undefined;
    const { model, vendor } = this;
    this.out.generation({ model, tokens, finishReason, vendor }, this.message.context);
  }
}

/** Whether something other than the model itself ended its answer, such as a limit or a filter. */
export function wasStopped(reason: FinishReason | undefined): boolean {
  return reason !== undefined && reason !== 'stop' && reason !== 'tool-calls';
}

/** Servers that imitate a vendor have finish reasons of their own, such as vLLM's `abort`. */
export function unlistedReason(reason: unknown): FinishReason {
  return typeof reason === 'string' && FAILURE.test(reason) ? 'error' : 'other';
}

export function isFilled(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

/** A tool's input, which some vendors send as JSON text and others as an object. */
export function parsedInput(input: unknown): unknown {
  return typeof input === 'string' ? argumentsOf(input) : input;
}

export function isWholeInput(text: string | undefined): boolean {
  return isFilled(text) && isObject(argumentsOf(text));
}

/** Whether a record lacks both the `type` and the `data` of a native event. */
export function isUntyped(record: unknown): record is JsonObject {
  return isObject(record) && record.type === undefined && record.data === undefined;
}
