// Reads an AI SDK stream as one model call inside a run, which it neither starts nor ends.
import { isName, newEventId, quote, RunfeedError, type EventInput, type JsonObject } from '#libs/events';
import type { Meaning } from '../../core/format.js';
import { brokenOff } from '../../core/input/event-writer.js';
import { OpenParts } from '../../core/open-parts.js';
import { toImplied, toNative } from '../../core/source.js';
import { asText, objectOf } from '../../core/values.js';
import { aiSdk } from './ai-sdk.js';
import {
  chunkOfPart,
  dataOfPart,
  generationOf,
  isPart,
  MASKED_ERROR,
  stepBrokeOff,
  type DescribeError,
} from './parts.js';
import { meaningOf } from './reader.js';

/** Parts that only repeat what others say, or say nothing. */
const REDUNDANT_PARTS = new Set(['tool-input-end', 'raw', 'ping']);
const TEXT_EVENT = /^(message|text|reasoning)\./;
const BRACKET = /^(?:(text|reasoning)-(start|end)|(start|finish)-step)$/;

export interface AiSdkStreamOptions {
  /** `parts` of a result, `records` that may be parts or UI message chunks, or chunks that came as a `body`. */
  origin: 'parts' | 'records' | 'body';
  describeError: DescribeError;
}

/** Takes a result's parts or UI message chunks. Both mean what they would in an HTTP body. */
export class AiSdkStream {
  /** The SDK reports a failure as a record, and then ends as if all were well. This is the first one, as it came. */
  failure: unknown;
  /** Whether the only failure is a `finish` with the reason `error`, which a later stream's `finish` makes good. */
  private failedOnlyInFinish = false;
  private readonly openParts = new OpenParts(Infinity);
  private readonly describe: DescribeError;
  private ofParts: boolean;
  private awaitsFinish = false;
  private readonly open = new Set<string>();
  private lastType: string | undefined;
  private step: { messageId: string; began: number; error?: unknown } = newStep();

  constructor(private readonly options: AiSdkStreamOptions) {
    this.ofParts = options.origin === 'parts';
    this.describe = options.describeError;
  }

  /** Whether a stream that begins with this record is the AI SDK's. */
  static begins(value: unknown): boolean {
    const record = objectOf(value);
    if (record.type === 'error') return 'errorText' in record;
    return aiSdk.recognise(record) !== undefined;
  }

  push(value: unknown): EventInput[] {
    const record = objectOf(value);
    const { type } = record;
    if (!isName(type))
      throw new RunfeedError('invalid_event', `A record of the AI SDK needs a "type"; got ${quote(value)}.`);
    this.ofParts ||= isPart(record);
    this.track(type, record);
    if (type === 'error')
      return this.fail(record.error ?? record.errorText, 'errorText' in record ? record : this.chunkOf(record)!);
    const failedSilently = type === 'finish' && record.finishReason === 'error' && this.failure === undefined;
    const failures = failedSilently ? this.failWithFinish() : [];
    if (this.ofParts) return [...failures, ...this.readPart(type, record)];
    return [...failures, published(record, meaningOf(record, this.openParts))];
  }

  /** No more records come. */
  end(): EventInput[] {
    return this.failure === undefined && this.brokeOff ? [this.note(brokenOff(aiSdk.name))] : [];
  }

  /** The stream threw. Connected directly, a page would not learn why. */
  interrupt(error: unknown): EventInput[] {
    return this.failure === undefined ? this.fail(error, { type: 'error', errorText: MASKED_ERROR }) : [];
  }

  private get brokeOff(): boolean {
    if (this.lastType === undefined) return !this.ofParts;
    if (this.ofParts) return this.awaitsFinish;
    const mayOmitFinish = this.options.origin === 'records' && this.lastType === 'finish-step';
    return this.open.size > 0 || (this.awaitsFinish && !mayOmitFinish);
  }

  private track(type: string, { id, finishReason, reason }: JsonObject): void {
    this.lastType = type;
    if (type === 'start' || type === 'finish') this.awaitsFinish = type === 'start';
    if (type === 'start-step') this.step = newStep();
    if (this.failedOnlyInFinish && (type === 'finish' || type === 'abort' || type === 'error')) {
      this.failure = undefined;
      this.failedOnlyInFinish = false;
    }
    if (type === 'abort')
      this.failure ??= new DOMException(asText(reason) || 'The model call was aborted.', 'AbortError');
    // A model that gave its reason has finished, whatever it left open.
    if (type === 'finish' && finishReason !== 'other') this.open.clear();
    if (type === 'reset-step') for (const key of this.open) if (key !== 'step ') this.open.delete(key);
    const [matched, kind = 'step', edge, stepEdge] = BRACKET.exec(type) ?? [];
    if (!matched) return;
    const key = `${kind} ${asText(id)}`;
    if ((edge ?? stepEdge) === 'start') this.open.add(key);
    else this.open.delete(key);
  }

  /** The event has the real error, and its chunk only the text that the page may see. */
  private fail(error: unknown, chunk: JsonObject): EventInput[] {
    return [published(chunk, this.note(error))];
  }

  private note(error: unknown): Meaning & EventInput {
    // Providers pass on their API's error event, which wraps the error.
    this.step.error = this.describe(error instanceof Error ? error : (objectOf(error).error ?? error));
    this.failure ??= error ?? this.step.error;
    return { type: 'error.reported', data: { error: this.step.error } };
  }

  /** The `finish` itself tells the page, so this event is not written in the AI SDK's format. */
  private failWithFinish(): EventInput[] {
    this.failedOnlyInFinish = true;
    const finish = { source: { format: aiSdk.name, type: 'finish' } };
    return toImplied(finish, [this.note('The model finished with an error.')]) as unknown as EventInput[];
  }

  private readPart(type: string, part: JsonObject): EventInput[] {
    const chunk = this.chunkOf(part);
    if (!chunk) return REDUNDANT_PARTS.has(type) ? [] : [{ type: `${aiSdk.name}.${type}`, data: part }];
    const meaning = meaningOf(chunk, this.openParts);
    meaning.data = { ...meaning.data, ...dataOfPart(part, this.describe) };
    if (type === 'finish-step') return this.finishStep(meaning.data, part, chunk);
    if (!TEXT_EVENT.test(meaning.type)) return [published(chunk, meaning)];
    // Of a result, each step is one message.
    meaning.context = { message_id: this.step.messageId, ...meaning.context };
    // A delta that is only text is written back without a `source`, and so is cheaper to store and to pass over.
    const isPlainDelta = meaning.type.endsWith('.delta') && chunk.providerMetadata === undefined;
    if (isPlainDelta) return meaning.data.text ? [{ ...meaning }] : [];
    return [published(chunk, meaning)];
  }

  private chunkOf(part: JsonObject): JsonObject | undefined {
    return (part.uiChunk as JsonObject | undefined) ?? chunkOfPart(part, this.describe);
  }

  private finishStep(identity: JsonObject, part: JsonObject, chunk: JsonObject): EventInput[] {
    const broken = this.failure === undefined && stepBrokeOff(part) ? [this.note(brokenOff(aiSdk.name))] : [];
    const { began, error } = this.step;
    const duration_ms = Math.round(performance.now() - began);
    const type = error ? 'step.failed' : 'step.completed';
    return [
      ...broken,
      { type: 'llm.generation', data: { ...generationOf(part), duration_ms } },
      published(chunk, { type, data: { ...identity, error, duration_ms } }),
    ];
  }
}

/** An event that reads back as the chunk, whatever else its meaning holds. */
function published(chunk: JsonObject, meaning: Meaning): EventInput {
  return toNative(aiSdk, { type: asText(chunk.type), record: chunk, meaning }, false) as unknown as EventInput;
}

function newStep(): { messageId: string; began: number } {
  return { messageId: newEventId(), began: performance.now() };
}
