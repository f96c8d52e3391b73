// Reads an AI SDK stream as one model call inside a run, which it neither starts nor ends.
import { isName, newEventId, quote, RunfeedError, type EventInput, type JsonObject } from '#libs/events';
import type { Decoded } from '../core/format.js';
import { brokenOff } from '../core/input/event-writer.js';
import { OpenParts } from '../core/open-parts.js';
import { toNative } from '../core/source.js';
import { asText, objectOf, unlessEmpty, without } from '../core/values.js';
import { chunkOfPart, generationOf, isPart, stepBrokeOff, type DescribeError } from './ai-sdk-parts.js';
import { aiSdk, AiSdkReader } from './ai-sdk.js';

/** Parts that only repeat what others say. */
const REDUNDANT_PARTS = new Set(['start', 'finish', 'abort', 'tool-input-end', 'raw']);
/** Published over HTTP, these chunks start or end the run. */
const RUN_CHUNKS = new Set(['start', 'finish', 'abort']);
const BRACKET = /^(?:(text|reasoning)-(start|end)|(start|finish)-step)$/;

export interface AiSdkStreamOptions {
  /** `parts` of a result, `records` that may be parts or UI message chunks, or chunks that came as a `body`. */
  origin: 'parts' | 'records' | 'body';
  describeError: DescribeError;
}

/** Takes a result's parts or UI message chunks. Both go through the reader that HTTP publishing uses. */
export class AiSdkStream {
  /** The SDK reports a failure as a record, and then ends as if all were well. This is the first one, as it came. */
  failure: unknown;
  private readonly reader = new AiSdkReader(new OpenParts(Infinity));
  private readonly describe: DescribeError;
  private ofParts: boolean;
  private awaitsFinish = false;
  private readonly open = new Set<string>();
  private lastType: string | undefined;
  private step: { messageId: string; began: number; error?: unknown } = newStep();
  /** Sources cited between a text's start and its first delta. They belong after the text, which begins only then. */
  private citations: EventInput[] | undefined;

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
    if (type === 'error') return this.fail(record.error ?? record.errorText);
    const failedSilently = type === 'finish' && record.finishReason === 'error' && this.failure === undefined;
    const failures = failedSilently ? this.fail('The model finished with an error.') : [];
    return [...failures, ...(this.ofParts ? this.readPart(type, record) : this.readChunk(type, record))];
  }

  /** No more records come. */
  end(): EventInput[] {
    const held = this.releaseCitations();
    return this.failure === undefined && this.brokeOff ? [...held, ...this.fail(brokenOff(aiSdk.name))] : held;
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
    if (type === 'abort')
      this.failure ??= new DOMException(asText(reason) || 'The model call was aborted.', 'AbortError');
    // A model that gave its reason has finished, whatever it left open.
    if (type === 'finish' && finishReason !== 'other') this.open.clear();
    const [matched, kind = 'step', edge, stepEdge] = BRACKET.exec(type) ?? [];
    if (!matched) return;
    const key = `${kind} ${asText(id)}`;
    if ((edge ?? stepEdge) === 'start') this.open.add(key);
    else this.open.delete(key);
  }

  private fail(error: unknown): EventInput[] {
    // Providers pass on their API's error event, which wraps the error.
    this.step.error = this.describe(error instanceof Error ? error : (objectOf(error).error ?? error));
    this.failure ??= error ?? this.step.error;
    return [{ type: 'error.reported', data: { error: this.step.error } }];
  }

  private readChunk(type: string, chunk: JsonObject): EventInput[] {
    if (RUN_CHUNKS.has(type)) return unlessEmpty(without(chunk, 'type')) ? [kept(type, chunk)] : [];
    return this.read(chunk).map((decoded) => toNative(aiSdk, decoded, false) as unknown as EventInput);
  }

  private readPart(type: string, part: JsonObject): EventInput[] {
    const converted = chunkOfPart(part, this.describe);
    if (!converted) return REDUNDANT_PARTS.has(type) ? [] : [kept(type, part)];
    return this.read(converted.chunk).flatMap(({ meaning }) =>
      this.arrange({ ...meaning, data: { ...meaning.data, ...converted.data } }, part),
    );
  }

  private read(chunk: JsonObject): Decoded[] {
    return this.reader.read({ type: chunk.type as string, record: chunk });
  }

  /** Of a result, each step is one message, and a text exists only once it has a delta. */
  private arrange(event: EventInput & { data: JsonObject }, part: JsonObject): EventInput[] {
    const inMessage = (): EventInput[] =>
      event.data.text ? [{ ...event, context: { message_id: this.step.messageId, ...event.context } }] : [];
    switch (event.type) {
      case 'message.started':
        this.citations ??= [];
        return [];
      case 'reasoning.started':
        return [];
      case 'text.delta':
      case 'message.completed':
        return [...inMessage(), ...this.releaseCitations()];
      case 'reasoning.delta':
      case 'reasoning.completed':
        return inMessage();
      case 'tool.input.delta':
        return event.data.text ? [event] : [];
      case 'context.created':
        this.citations?.push(event);
        return this.citations ? [] : [event];
      case 'step.completed':
        return this.finishStep(event.data, part);
      default:
        return [event];
    }
  }

  private finishStep(identity: JsonObject, part: JsonObject): EventInput[] {
    const broken = this.failure === undefined && stepBrokeOff(part) ? this.fail(brokenOff(aiSdk.name)) : [];
    const { began, error } = this.step;
    const duration_ms = Math.round(performance.now() - began);
    return [
      ...broken,
      { type: 'llm.generation', data: { ...generationOf(part), duration_ms } },
      { type: error ? 'step.failed' : 'step.completed', data: { ...identity, error, duration_ms } },
    ];
  }

  private releaseCitations(): EventInput[] {
    const { citations = [] } = this;
    this.citations = undefined;
    return citations;
  }
}

function newStep(): { messageId: string; began: number } {
  return { messageId: newEventId(), began: performance.now() };
}

function kept(type: string, record: JsonObject): EventInput {
  return { type: `${aiSdk.name}.${type}`, data: record };
}
