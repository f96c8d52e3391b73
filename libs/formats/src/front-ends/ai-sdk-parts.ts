// Turns the parts of an AI SDK result's stream into the UI message chunks that the ai-sdk reader understands.
import type { JsonObject } from '#libs/events';
import { given, objectOf } from '../core/values.js';

/** Makes whatever was thrown small and encodable. */
export type DescribeError = (error: unknown) => { message: string; name?: string; code?: string | number };

export interface ChunkOfPart {
  chunk: JsonObject;
  /** Native `data` that the part has and the chunk lacks. */
  data?: JsonObject;
}

const ONLY_PARTS = new Set<unknown>(['tool-call', 'tool-result', 'tool-error', 'tool-input-end', 'source', 'raw']);
/** For a type that parts and chunks share, a field that only the part has. */
const FIELD_OF_PART = new Map<unknown, string>([
  ['start-step', 'request'],
  ['finish-step', 'usage'],
  ['text-delta', 'text'],
  ['reasoning-delta', 'text'],
  ['tool-input-start', 'id'],
  ['tool-output-denied', 'toolName'],
  ['tool-approval-request', 'toolCall'],
  ['file', 'file'],
  ['error', 'error'],
]);

/** Whether a record is a result's part, and cannot be a chunk. */
export function isPart(record: JsonObject): boolean {
  const field = FIELD_OF_PART.get(record.type);
  return field === undefined ? ONLY_PARTS.has(record.type) : field in record;
}

/** Nothing for a part that has no chunk. */
export function chunkOfPart(part: JsonObject, describe: DescribeError): ChunkOfPart | undefined {
  const { type, id, toolCallId, toolName: name } = part;
  switch (type) {
    case 'start-step':
    case 'finish-step':
      return { chunk: { type } };
    case 'text-start':
    case 'text-end':
    case 'reasoning-start':
    case 'reasoning-end':
      return { chunk: { type, id } };
    case 'text-delta':
    case 'reasoning-delta':
      return { chunk: { type, id, delta: part.text } };
    case 'tool-input-start':
      return { chunk: { type, toolCallId: id, toolName: name } };
    case 'tool-input-delta':
      return { chunk: { type, toolCallId: id, inputTextDelta: part.delta } };
    case 'tool-call':
      return { chunk: { type: 'tool-input-available', toolCallId, toolName: name }, data: { arguments: part.input } };
    case 'tool-result': {
      const chunk = given({ type: 'tool-output-available', toolCallId, preliminary: part.preliminary || undefined });
      return { chunk, data: { name, result: part.output } };
    }
    case 'tool-error':
      return { chunk: { type: 'tool-output-error', toolCallId }, data: { name, error: describe(part.error) } };
    case 'tool-output-denied':
      return {
        chunk: { type, toolCallId },
        data: { name, error: { message: 'The call was denied.', code: 'denied' } },
      };
    case 'tool-approval-request': {
      const call = objectOf(part.toolCall);
      const chunk = { type, approvalId: part.approvalId, toolCallId: call.toolCallId };
      return { chunk, data: { name: call.toolName, arguments: call.input } };
    }
    case 'file': {
      const { mediaType, base64 } = part.file as { mediaType: string; base64: string };
      return { chunk: { type, mediaType, url: `data:${mediaType};base64,${base64}` } };
    }
    case 'source': {
      const { sourceType, url, title, mediaType } = part;
      const kind = sourceType === 'document' ? 'source-document' : 'source-url';
      return { chunk: given({ type: kind, sourceId: id, url, title, mediaType }) };
    }
    default:
      return undefined;
  }
}

/** The `llm.generation` of a `finish-step` part. Chunks carry no token counts. */
export function generationOf({ usage, response, finishReason }: JsonObject): JsonObject {
  const { inputTokens, outputTokens, totalTokens, inputTokenDetails, outputTokenDetails } = objectOf(usage);
  return {
    model: objectOf(response).modelId,
    usage: given({
      input_tokens: inputTokens,
      output_tokens: outputTokens,
      cached_input_tokens: objectOf(inputTokenDetails).cacheReadTokens,
      reasoning_tokens: objectOf(outputTokenDetails).reasoningTokens,
      total_tokens: totalTokens,
    }),
    finish_reason: finishReason,
  };
}

/** When a provider's stream stops early, the SDK still finishes the step, with no reason and no count from the vendor. */
export function stepBrokeOff({ finishReason, rawFinishReason, usage }: JsonObject): boolean {
  return finishReason === 'other' && rawFinishReason == null && objectOf(usage).outputTokens == null;
}
