// Translates OpenAI's Chat Completions, streamed or whole, and those of compatible vendors.
import { isObject, type JsonObject } from '#libs/events';
import type { EventWriter } from '../../core/input/event-writer.js';
import type { InputFormat, Translator } from '../../core/input/input-format.js';
import { isUntyped } from '../../core/input/model-call.js';
import { objectOf } from '../../core/values.js';
import { inSnakeCase } from '../camel-case.js';
import { Completion } from './completion.js';

export const openaiChat: InputFormat = {
  name: 'openai-chat',
  recognise(value, frame) {
    const record = unwrapped(value, frame);
    if (!isUntyped(record)) return undefined;
    if (!Array.isArray(record.choices)) return errorOf(record) ? 'perhaps' : undefined;
    const isNamed = typeof record.object === 'string' && record.object.startsWith('chat.completion');
    if (isNamed || record.prompt_filter_results || record.prompt_annotations) return 'surely';
    const { delta, message } = objectOf(record.choices[0]);
    return isObject(delta ?? message) ? 'surely' : 'perhaps';
  },
  translator: (out) => new ChatTranslator(out),
};

class ChatTranslator implements Translator {
  /** It stays open after its finish reason, because its counts may follow. */
  private completion: Completion | undefined;

  constructor(private readonly out: EventWriter) {}

  get complete(): boolean {
    return this.completion?.isFinished === true;
  }

  read(record: unknown, frame?: string): void {
    const fields = objectOf(unwrapped(record, frame));
    const chunk = isCamelCase(fields) ? inSnakeCase(fields) : fields;
    const error = errorOf(chunk) ?? (frame === 'error' ? record : undefined);
    const isChunk = Array.isArray(chunk.choices) || (isObject(chunk.usage) && chunk.type === undefined);
    if (error) this.out.fail(error);
    if (isChunk) this.completionOf(chunk).read(chunk, Boolean(error));
    else if (!error) this.out.keep(chunk.type ?? chunk.object ?? frame, record);
  }

  end(): void {
    this.completion?.close();
  }

  private completionOf(chunk: JsonObject): Completion {
    if (this.completion && !this.completion.isFollowedBy(chunk)) return this.completion;
    if (this.completion?.isFinished === false) this.out.brokeOff();
    this.completion?.close();
    return (this.completion = new Completion(this.out));
  }
}

/** Mistral's SDKs yield each chunk as `{data}`. In a named frame, that is somebody's native event. */
function unwrapped(record: unknown, frame: string | undefined): unknown {
  if (!isObject(record) || !isObject(record.data) || (frame ?? 'message') !== 'message') return record;
  return Array.isArray(record.data.choices) && Object.keys(record).length === 1 ? record.data : record;
}

function isCamelCase({ choices, usage }: JsonObject): boolean {
  const choice = objectOf(Array.isArray(choices) ? choices[0] : undefined);
  const { toolCalls, reasoningDetails } = objectOf(choice.delta);
  return 'finishReason' in choice || (toolCalls ?? reasoningDetails ?? objectOf(usage).promptTokens) !== undefined;
}

/** vLLM and Mistral send an error as the record itself, and Groq may put it in `x_groq`. */
function errorOf(record: JsonObject): unknown {
  if (record.object === 'error' || record.type === 'error') return record.error ?? record;
  return record.error || (isObject(record.x_groq) && record.x_groq.error) || undefined;
}
