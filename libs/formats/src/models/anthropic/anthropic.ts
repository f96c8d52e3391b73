// Reads the Anthropic Messages API: its stream's records, or a whole message.
import { isObject, type JsonObject } from '#libs/events';
import type { EventWriter } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { wasStopped } from '../../core/input/model-call.js';
import { given, listOf, objectOf, unlessEmpty, without } from '../../core/values.js';
import { Content, isToolUse, ToolUses } from './content.js';
import { finishReasonOf, tokensOf } from './generation.js';

export const anthropic: InputFormat = {
  name: 'anthropic',

  recognise(record) {
    if (!isObject(record) || record.data !== undefined) return undefined;
    switch (record.type) {
      case 'content_block_delta':
        return surelyIf(typeof record.index === 'number' && isObject(record.delta));
      case 'content_block_start':
        return surelyIf(isObject(record.content_block));
      case 'content_block_stop':
        return surelyIf(typeof record.index === 'number');
      case 'message_start':
        return surelyIf(objectOf(record.message).role === 'assistant' && 'content' in objectOf(record.message));
      case 'message_delta':
        return surelyIf('stop_reason' in objectOf(record.delta));
      case 'message':
        return Array.isArray(record.content) && 'stop_reason' in record ? 'surely' : undefined;
      case 'message_stop':
      case 'ping':
        return 'perhaps';
      case 'error':
        return isObject(record.error) ? 'perhaps' : undefined;
      default:
        return undefined;
    }
  },

  translator: (out) => new AnthropicTranslator(out),
};

function surelyIf(isSure: boolean): 'surely' | 'perhaps' {
  return isSure ? 'surely' : 'perhaps';
}

interface Call {
  content: Content;
  /** The message's fields but for its content and usage, as last given. */
  fields: JsonObject;
  usage: JsonObject;
  /** The blocks that came inside `message_start`, until they are written. */
  firstBlocks: JsonObject[];
  hasBlocks: boolean;
  hasFinalCounts: boolean;
}

/** A paused turn goes on with the call that it ends on. */
function wasCutShort({ fields }: Call): boolean {
  return fields.stop_reason !== 'pause_turn' && wasStopped(finishReasonOf(fields.stop_reason));
}

class AnthropicTranslator implements Translator {
  complete = false;
  private call: Call | undefined;
  private readonly tools: ToolUses;

  constructor(private readonly out: EventWriter) {
    this.tools = new ToolUses(out, false);
  }

  read(value: unknown): void {
    const record = objectOf(value);
    switch (record.type) {
      case 'content_block_delta':
      case 'content_block_start':
      case 'content_block_stop':
        return this.readBlock(record);
      case 'message_start':
        return this.start(objectOf(record.message));
      case 'message_delta':
        return this.update(record);
      case 'message_stop':
        return this.stop(record);
      case 'message':
        this.start(record);
        return this.stop({});
      case 'ping':
        return;
      default:
        if (record.type !== 'error' && (record.type !== undefined || record.error == null))
          return this.out.keep(record.type, value);
        this.out.fail(record.error ?? record);
        return this.account();
    }
  }

  end(): void {
    if (this.out.mayContinue) this.call?.content.endEmptyCall(wasCutShort(this.call));
    // The rest of the call may come in another request, and its `message_delta` repeats the first counts.
    if (this.call?.hasFinalCounts || !this.out.mayContinue) this.account();
  }

  private start(message: JsonObject): void {
    const isRepeated = this.call?.hasBlocks === false && this.call.fields.id === message.id;
    if (this.call && !isRepeated) {
      this.account();
      this.out.brokeOff();
    }
    this.begin(message);
  }

  private begin(message: JsonObject): Call {
    this.complete = false;
    return (this.call = {
      content: new Content(this.out, this.tools, message.id),
      fields: without(message, 'type', 'role', 'content', 'usage'),
      usage: given(objectOf(message.usage)),
      firstBlocks: listOf(message.content),
      hasBlocks: false,
      hasFinalCounts: false,
    });
  }

  private readBlock(record: JsonObject): void {
    const call = this.call ?? this.begin({});
    // The SDK's `messages.stream()` adds the streamed blocks to the very object that `message_start` holds.
    if (!call.hasBlocks) this.writeFirstBlocks(call, typeof record.index === 'number' ? record.index : 0);
    call.hasBlocks = true;
    call.content.read(record);
    const block = objectOf(record.content_block);
    if (block.type === 'fallback') call.fields.model = objectOf(block.to).model ?? call.fields.model;
  }

  private writeFirstBlocks(call: Call, before?: number): void {
    for (const block of call.firstBlocks.slice(0, before)) call.content.whole(block);
    call.firstBlocks = [];
  }

  private update(record: JsonObject): void {
    const call = this.call ?? this.begin({});
    call.fields = { ...call.fields, ...without(record, 'type', 'delta', 'usage'), ...given(objectOf(record.delta)) };
    call.usage = { ...call.usage, ...given(objectOf(record.usage)) };
    call.hasFinalCounts = true;
  }

  private stop(record: JsonObject): void {
    const { call } = this;
    this.complete = true;
    if (!call) return;
    call.fields = { ...call.fields, ...without(record, 'type') };
    // A whole message has half an input as an object too, so only its stop reason tells.
    const last = call.firstBlocks.at(-1);
    const isCutOff = last !== undefined && isToolUse(last) && wasCutShort(call);
    this.writeFirstBlocks(call, isCutOff ? -1 : undefined);
    if (isCutOff) this.tools.cutOff(last);
    if (finishReasonOf(call.fields.stop_reason) === 'error') this.out.failFor(call.fields.stop_reason);
    else call.content.end(wasCutShort(call));
    this.account();
  }

  /** Writes what the call used, and forgets it. */
  private account(): void {
    if (!this.call) return;
    const { model, ...fields } = this.call.fields;
    const usage = unlessEmpty(this.call.usage);
    const finishReason = finishReasonOf(fields.stop_reason);
    this.call = undefined;
    this.out.generation({ model, tokens: usage && tokensOf(usage), finishReason, vendor: { ...fields, usage } });
  }
}
