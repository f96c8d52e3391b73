// Translates Amazon Bedrock's Converse API: the events that the AWS SDKs yield, or a whole response.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason, type TokenCounts } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { isUntyped, ModelCall, unlistedReason } from '../../core/input/model-call.js';
import { listOf, objectOf, valueAt } from '../../core/values.js';
import { Content } from './content.js';

/** The SDKs add the HTTP response's details as `$metadata` and `ResponseMetadata`. */
const HANDLED = new Set(['output', '$metadata', 'ResponseMetadata']);
const EXCEPTION = /^(internalServer|modelStreamError|validation|throttling|serviceUnavailable)Exception$/;
const FINISH_REASONS = new Map<unknown, FinishReason>([
  ['end_turn', 'stop'],
  ['stop_sequence', 'stop'],
  ['tool_use', 'tool-calls'],
  ['max_tokens', 'length'],
  ['model_context_window_exceeded', 'length'],
  ['guardrail_intervened', 'content-filter'],
  ['content_filtered', 'content-filter'],
  ['malformed_model_output', 'error'],
  ['malformed_tool_use', 'error'],
]);

export const bedrock: InputFormat = {
  name: 'bedrock',
  recognise(record) {
    if (!isUntyped(record)) return undefined;
    const { contentBlockDelta, contentBlockStart, contentBlockStop, messageStart, messageStop, metadata } = record;
    const isEvent =
      'contentBlockIndex' in objectOf(contentBlockDelta ?? contentBlockStart ?? contentBlockStop) ||
      'role' in objectOf(messageStart) ||
      'stopReason' in objectOf(messageStop) ||
      'inputTokens' in objectOf(objectOf(metadata).usage) ||
      EXCEPTION.test(Object.keys(record)[0] ?? '');
    return (isEvent && Object.keys(record).length === 1) || isWhole(record) ? 'surely' : undefined;
  },
  translator: (out) => new BedrockTranslator(out),
};

class BedrockTranslator implements Translator {
  complete = false;
  /** It stays open until it has both its stop reason and its counts, which come in either order. */
  private content: Content | undefined;

  constructor(private readonly out: EventWriter) {}

  read(value: unknown, frame?: string): void {
    const record = objectOf(value);
    if (isWhole(record)) return this.readWhole(record);
    // An event is an object with one field, which names its kind.
    const [kind, ...others] = Object.keys(record);
    if (!kind || others.length > 0 || !isObject(record[kind])) return this.out.keep(record.type ?? frame, value);
    const event = record[kind];
    const index = count(event.contentBlockIndex);
    switch (kind) {
      case 'contentBlockDelta':
        return this.unfinished().grow(index, objectOf(event.delta));
      case 'contentBlockStart':
        return this.unfinished().start(index, objectOf(event.start));
      case 'contentBlockStop':
        return this.content?.stop(index);
      case 'messageStart':
        return void this.begin();
      case 'messageStop':
        return this.finish(this.unfinished(), event);
      case 'metadata':
        return this.account(event);
      default:
        if (kind.endsWith('Exception')) this.out.fail({ ...event, message: event.message ?? kind, code: kind });
        else this.out.keep(kind, event);
    }
  }

  end(): void {
    // The counts come only once, so no later request repeats them.
    this.content?.call.close(true);
    this.content = undefined;
  }

  private begin(): Content {
    if (this.content && !this.complete) this.out.brokeOff();
    this.end();
    this.complete = false;
    return (this.content = new Content(this.out, new ModelCall(this.out)));
  }

  private unfinished(): Content {
    return this.content && !this.complete ? this.content : this.begin();
  }

  private readWhole(response: JsonObject): void {
    const content = this.begin();
    const blocks = listOf(valueAt(response, ['output', 'message', 'content']));
    content.call.finishReason = FINISH_REASONS.get(response.stopReason) ?? unlistedReason(response.stopReason);
    for (const block of blocks) content.whole(block, block === blocks.at(-1));
    this.finish(content, response);
    this.account(response);
  }

  private finish({ call, tools }: Content, event: JsonObject): void {
    const code = event.stopReason;
    call.note(event, HANDLED);
    call.finishReason = FINISH_REASONS.get(code) ?? unlistedReason(code);
    tools.finish();
    if (call.finishReason === 'error') this.out.failFor(code);
    else call.endTexts();
    this.complete = true;
    if (call.tokens) this.end();
  }

  private account(metadata: JsonObject): void {
    // Without a call, the rest of it came in an earlier request.
    this.complete ||= !this.content;
    const call = this.content?.call ?? new ModelCall(this.out);
    call.note(metadata, HANDLED);
    call.model = valueAt(metadata, ['trace', 'promptRouter', 'invokedModelId']);
    if (isObject(metadata.usage)) call.tokens = tokensOf(metadata.usage);
    if (!this.content) call.close(true);
    else if (this.complete) this.end();
  }
}

function isWhole(record: JsonObject): boolean {
  return typeof record.stopReason === 'string' && isObject(objectOf(record.output).message);
}

/** Bedrock's `inputTokens` leaves out those read from the cache and those written to it. */
function tokensOf(usage: JsonObject): TokenCounts {
  const cached = count(usage.cacheReadInputTokens);
  const cacheWrite = count(usage.cacheWriteInputTokens);
  const input = count(usage.inputTokens) + cached + cacheWrite;
  return { input, output: count(usage.outputTokens), cached, cacheWrite };
}
