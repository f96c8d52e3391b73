// This module gives the translators of input formats one way to write native events.
import {
  isName,
  numberOf,
  type ErrorInfo,
  type EventContext,
  type EventInput,
  type JsonObject,
  type Warning,
} from '#libs/events';
import { argumentsOf, INPUT_INCOMPLETE } from '../tool-calls.js';
import { asId, asText, errorText, given, objectOf, unlessEmpty } from '../values.js';
import { MessageWriter } from './message-writer.js';

/** Why a model stopped, in the same words for every vendor. */
export type FinishReason = 'stop' | 'length' | 'tool-calls' | 'content-filter' | 'error' | 'other';

/** Input includes the cached tokens, read or written, and output the reasoning ones. `cached` counts those read. */
export interface TokenCounts {
  input: number;
  output: number;
  cached?: number;
  cacheWrite?: number;
  reasoning?: number;
}

/** One call to a model. `vendor` holds the vendor's fields that have no native place, its own counts among them. */
export interface Generation {
  model?: unknown;
  tokens?: TokenCounts;
  finishReason?: FinishReason;
  /** From a vendor that counts on from call to call: its counts so far, and what they are the counts of. */
  runningTotal?: { of: string; tokens: TokenCounts };
  vendor?: JsonObject;
}

export interface ToolCall {
  id: string;
  name: string;
  /** Whether the vendor or the agent runs the tool, so that a front end must not. */
  providerExecuted?: boolean;
  context?: EventContext;
}

/** A count from a vendor's record; 0 if there is none. Gateways built on protobuf send large integers as strings. */
export function count(value: unknown): number {
  return typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : (numberOf(value) ?? 0);
}

/** What a translator writes native events with, so that every input format gives events of the same shape. */
export class EventWriter {
  /** The error that fails the stream. */
  failure: ErrorInfo | undefined;
  finishReason: FinishReason | undefined;
  /** The text of the latest message that had any. */
  answer: string | undefined;
  /** Whether the stream stopped to wait for a person, so that its run must stay open. */
  isWaiting = false;
  private events: EventInput[] = [];
  private madeUpIds = 0;

  /** `seed` makes the ids that a stream lacks: unique in the run, and the same when an upload is retried. */
  constructor(
    private readonly format: string,
    private readonly seed: string,
    readonly warn: (warning: Warning) => void,
    /** Whether the rest of a stream that stops early may come in another request. */
    readonly mayContinue = false,
  ) {}

  /** Removes and gives the events written so far. */
  take(): EventInput[] {
    const { events } = this;
    this.events = [];
    return events;
  }

  newId(prefix: string): string {
    return `${prefix}_${this.seed}_${++this.madeUpIds}`;
  }

  emit(type: string, data: JsonObject, context?: EventContext): void {
    this.events.push(context ? { type, data, context } : { type, data });
  }

  /** Begins an assistant's message. Several may be open at once. */
  message(id?: unknown, context?: EventContext): MessageWriter {
    return new MessageWriter(this, { ...context, message_id: asId(id) ?? this.newId('msg') });
  }

  /** A call whose input is whole, and parsed. */
  toolStarted(call: ToolCall, input: unknown, vendor?: JsonObject): void {
    const provider_executed = call.providerExecuted ? true : undefined;
    this.aboutTool('tool.started', call, { arguments: input ?? {}, ...given({ provider_executed }) }, vendor);
  }

  /**
   * A call whose input the model wrote, as JSON text unless the vendor parsed it. It starts only if that is whole.
   * No text means no arguments, unless the model `wasStopped` before it could write them.
   */
  toolWritten(call: ToolCall, input: unknown, vendor?: JsonObject, wasStopped = false): void {
    if (typeof input !== 'string') return this.toolStarted(call, input, vendor);
    const text = input.trim();
    const parsed = argumentsOf(text);
    const isFreeText = call.providerExecuted && !text.startsWith('{');
    const isWhole = text === '' ? !wasStopped : parsed !== text || isFreeText;
    if (isWhole) this.toolStarted(call, parsed, vendor);
    else this.toolCutOff(call, input, vendor);
  }

  /** Fails a call that the model did not write to its end, since half a call must not run. */
  toolCutOff(call: ToolCall, input: unknown, vendor?: JsonObject): void {
    this.toolFailed(call, INPUT_INCOMPLETE, undefined, { ...vendor, input });
  }

  toolCompleted(call: ToolCall, result: unknown, vendor?: JsonObject): void {
    this.aboutTool('tool.completed', call, { result }, vendor);
  }

  /** `result` is what the tool put out although it failed. */
  toolFailed(call: ToolCall, error: unknown, result?: unknown, vendor?: JsonObject): void {
    this.aboutTool('tool.failed', call, given({ error: errorInfo(error, 'The tool failed.'), result }), vendor);
  }

  /** A source that the answer rests on. `vendor` is the citation as it came. */
  citation(source: { url?: unknown; title?: unknown }, vendor: JsonObject, context?: EventContext): void {
    const data = given({ context_id: this.newId('source'), url: source.url, title: source.title, vendor });
    this.emit('context.created', data, context);
  }

  /** Once for each call: the run's usage is the sum of these. */
  generation({ model, tokens, finishReason, runningTotal, vendor }: Generation, context?: EventContext): void {
    const usage = tokens && usageOf(tokens);
    const running_total = runningTotal && { of: runningTotal.of, usage: usageOf(runningTotal.tokens) };
    this.finishReason = finishReason ?? this.finishReason;
    const data = given({
      model: asId(model),
      usage,
      running_total,
      finish_reason: finishReason,
      vendor: vendorFields(vendor),
    });
    this.emit('llm.generation', data, context);
  }

  /** Keeps a record, or part of one, that has no native meaning, as `<format>.<type>`. */
  keep(type: unknown, record: unknown, context?: EventContext): void {
    const name = `${this.format}.${asId(type) ?? 'record'}`;
    const data = Array.isArray(record) || typeof record !== 'object' ? { value: record } : objectOf(record);
    this.emit(isName(name) ? name : `${this.format}.record`, data, context);
  }

  /** An error that the stream survives. */
  report(error: unknown, context?: EventContext): ErrorInfo {
    const info = errorInfo(error, `${this.format} reported an error.`);
    this.emit('error.reported', { error: info }, context);
    return info;
  }

  /** An error that fails the stream. The first one stands, since those that follow tend to be its effects. */
  fail(error: unknown, context?: EventContext): void {
    const info = this.report(error, context);
    this.failure ??= info;
  }

  /** Fails the stream for a finish reason, given in the vendor's own word. */
  failFor(reason: unknown): void {
    this.fail({ code: reason, message: `The model stopped with ${asText(reason)}.` });
  }

  /** Fails the stream because a call stopped before its own ending. */
  brokeOff(): void {
    if (!this.failure) this.fail(brokenOff(this.format));
  }

  private aboutTool(type: string, { id, name, context }: ToolCall, data: JsonObject, vendor?: JsonObject): void {
    this.emit(type, { tool_call_id: id, name, ...data, ...given({ vendor: vendorFields(vendor) }) }, context);
  }
}

function usageOf(tokens: TokenCounts): JsonObject {
  return {
    input_tokens: tokens.input,
    output_tokens: tokens.output,
    cached_input_tokens: tokens.cached ?? 0,
    cache_write_tokens: tokens.cacheWrite ?? 0,
    reasoning_tokens: tokens.reasoning ?? 0,
    total_tokens: tokens.input + tokens.output,
  };
}

export function brokenOff(format: string): ErrorInfo {
  return { message: `The ${format} stream broke off before its own ending.`, code: 'stream_incomplete' };
}

export function vendorFields(vendor: JsonObject | undefined): JsonObject | undefined {
  return vendor && unlessEmpty(given(vendor));
}

/** A vendor's error, be it a text or an object. The object stays whole in `details`. */
function errorInfo(error: unknown, fallback: string): ErrorInfo {
  const { message, code, type, status, ...others } = objectOf(error);
  const isPlain = type === undefined && status === undefined && !unlessEmpty(others);
  const fields = given({ code: asId(code ?? type ?? status), details: isPlain ? undefined : error });
  return { message: errorText(message ?? error) || fallback, ...fields };
}
