// Translates the answers of Ollama's /api/chat and /api/generate, streamed or whole.
import { isObject, type JsonObject } from '#libs/events';
import { count, type EventWriter, type FinishReason } from '../core/input/event-writer.js';
import type { InputFormat, Translator } from '../core/input/input-format.js';
import { isUntyped, ModelCall, unlistedReason } from '../core/input/model-call.js';
import { asId, listOf, objectOf } from '../core/values.js';

const RECORD_FIELDS = new Set(['model', 'message', 'response', 'thinking', 'tool_calls', 'done', 'logprobs']);
const MESSAGE_FIELDS = new Set(['role', 'content', 'thinking', 'tool_calls']);

export const ollama: InputFormat = {
  name: 'ollama',
  recognise(record) {
    if (!isUntyped(record)) return undefined;
    if (typeof record.done !== 'boolean') return typeof record.error === 'string' ? 'perhaps' : undefined;
    return typeof record.model === 'string' && (hasOutput(record) || record.created_at) ? 'surely' : 'perhaps';
  },
  translator: (out) => new OllamaTranslator(out),
};

class OllamaTranslator implements Translator {
  complete = false;
  private call: ModelCall | undefined;

  constructor(private readonly out: EventWriter) {}

  read(value: unknown, frame?: string): void {
    const record = objectOf(value);
    if (record.error) return this.out.fail(record.error);
    const isOfCall = record.type === undefined && (typeof record.done === 'boolean' || hasOutput(record));
    if (!isOfCall) return this.out.keep(record.type ?? frame, value);

    const call = this.callOf(record);
    const message = objectOf(record.message);
    call.note(record, RECORD_FIELDS);
    call.note(message, MESSAGE_FIELDS);
    call.reasoning(message.thinking ?? record.thinking);
    call.text(message.content ?? record.response);
    for (const toolCall of listOf(message.tool_calls ?? record.tool_calls)) this.startTool(call, toolCall);
    if (record.logprobs) this.out.keep('logprobs', record.logprobs, call.message.context);
    this.complete = record.done === true;
    if (this.complete) this.finish(call, record);
  }

  end(): void {
    this.call?.close();
    this.call = undefined;
  }

  /** Records have no id, so only another model shows that a call began before the last one was done. */
  private callOf({ model }: JsonObject): ModelCall {
    if (model && this.call?.model && model !== this.call.model) {
      this.out.brokeOff();
      this.end();
    }
    this.call ??= new ModelCall(this.out);
    this.call.model ??= model;
    return this.call;
  }

  private startTool(call: ModelCall, { id, function: called, ...vendor }: JsonObject): void {
    const { name, arguments: input } = objectOf(called);
    call.endTexts();
    call.callsTools = true;
    const tool = { id: asId(id) ?? this.out.newId('call'), name: asId(name) ?? 'tool' };
    this.out.toolWritten(tool, input, vendor);
  }

  private finish(call: ModelCall, { prompt_eval_count, eval_count, done_reason }: JsonObject): void {
    if ((prompt_eval_count ?? eval_count) != null)
      call.tokens = { input: count(prompt_eval_count), output: count(eval_count) };
    call.finishReason = finishReasonOf(done_reason);
    if (call.finishReason === 'error') this.out.failFor(done_reason);
    else call.endTexts();
    this.end();
  }
}

function hasOutput(record: JsonObject): boolean {
  return isObject(record.message) || typeof record.response === 'string';
}

function finishReasonOf(reason: unknown): FinishReason {
  if (!reason || reason === 'stop') return 'stop';
  return reason === 'length' ? 'length' : unlistedReason(reason);
}
