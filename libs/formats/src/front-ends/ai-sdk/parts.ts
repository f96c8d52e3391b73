// Turns the parts of an AI SDK result's stream into the UI message chunks that the ai-sdk reader understands.
import type { JsonObject } from '#libs/events';
import { asText, given, objectOf } from '../../core/values.js';

/** Makes whatever was thrown small and encodable. */
export type DescribeError = (error: unknown) => { message: string; name?: string; code?: string | number };

/** What the SDK shows a page in place of a model's error. */
export const MASKED_ERROR = 'An error occurred.';

/** A server's own finish reasons for an answer that it gave up, such as vLLM's. The SDK calls them `other`. */
const ABORTED = /^(abort(ed)?|cancell?ed|insufficient_system_resource)$/i;

/** Fields that a part and its chunk have under the same name. */
const SHARED_FIELDS = [
  'providerMetadata',
  'providerExecuted',
  'toolMetadata',
  'dynamic',
  'title',
  'inputEncoding',
  'preliminary',
  'citations',
  'filename',
  'signature',
  'reason',
  'isAutomatic',
];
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
  ['tool-approval-response', 'toolCall'],
  ['file', 'file'],
  ['reasoning-file', 'file'],
  ['error', 'error'],
]);

/** Whether a record is a result's part, and cannot be a chunk. */
export function isPart(record: JsonObject): boolean {
  const field = FIELD_OF_PART.get(record.type);
  return field === undefined ? ONLY_PARTS.has(record.type) : field in record;
}

/**
 * The chunk that the SDK would send for a part; nothing for a part that has none. This is for a bare stream of parts.
 * A result makes its own chunks, which the pipe passes on as each part's `uiChunk`.
 */
export function chunkOfPart(part: JsonObject, describe: DescribeError): JsonObject | undefined {
  const own = ownFields(part, describe);
  return own && { ...given(Object.fromEntries(SHARED_FIELDS.map((field) => [field, part[field]]))), ...own };
}

function ownFields(part: JsonObject, describe: DescribeError): JsonObject | undefined {
  const { type, id, toolCallId, toolName, input, approvalId } = part;
  switch (type) {
    case 'start':
    case 'abort':
    case 'start-step':
    case 'finish-step':
    case 'reset-step':
      return { type };
    case 'finish':
      return { type, finishReason: part.finishReason };
    case 'error':
      return { type, errorText: MASKED_ERROR };
    case 'text-start':
    case 'text-end':
    case 'reasoning-start':
    case 'reasoning-end':
      return { type, id };
    case 'text-delta':
    case 'reasoning-delta':
      return { type, id, delta: part.text };
    case 'tool-input-start':
      return { type, toolCallId: id, toolName };
    case 'tool-input-delta':
      return { type, toolCallId: id, inputTextDelta: part.delta };
    case 'tool-call':
      if (!part.invalid) return { type: 'tool-input-available', toolCallId, toolName, input };
      return { type: 'tool-input-error', toolCallId, toolName, input, errorText: describe(part.error).message };
    case 'tool-result':
      return { type: 'tool-output-available', toolCallId, output: part.output ?? null };
    case 'tool-error':
      return { type: 'tool-output-error', toolCallId, errorText: describe(part.error).message };
    case 'tool-output-denied':
      return { type, toolCallId };
    case 'tool-approval-request':
      return { type, approvalId, toolCallId: objectOf(part.toolCall).toolCallId };
    case 'tool-approval-response':
      return { type, approvalId, approved: part.approved };
    case 'custom':
      return { type, kind: part.kind };
    case 'file':
    case 'reasoning-file': {
      const { mediaType, base64 } = part.file as { mediaType: string; base64: string };
      return { type, mediaType, url: `data:${mediaType};base64,${base64}` };
    }
    case 'source':
      return part.sourceType === 'document'
        ? { type: 'source-document', sourceId: id, mediaType: part.mediaType }
        : { type: 'source-url', sourceId: id, url: part.url };
    default:
      return undefined;
  }
}

/** Native `data` that a part has and its chunk lacks. */
export function dataOfPart(part: JsonObject, describe: DescribeError): JsonObject {
  const { toolName: name } = part;
  switch (part.type) {
    case 'tool-call':
      return part.invalid ? { error: describe(part.error) } : {};
    case 'tool-result':
      return { name };
    case 'tool-error':
      return { name, error: describe(part.error) };
    case 'tool-output-denied':
      return { name, error: { message: 'The call was denied.', code: 'denied' } };
    case 'tool-approval-request': {
      const call = objectOf(part.toolCall);
      return { name: call.toolName, arguments: call.input };
    }
    default:
      return {};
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
      cache_write_tokens: objectOf(inputTokenDetails).cacheWriteTokens,
      reasoning_tokens: objectOf(outputTokenDetails).reasoningTokens,
      total_tokens: totalTokens,
    }),
    finish_reason: finishReason,
  };
}

/** When a provider's stream stops early, the SDK still finishes the step, with no reason and no count from the vendor. */
export function stepBrokeOff({ finishReason, rawFinishReason, usage }: JsonObject): boolean {
  if (ABORTED.test(asText(rawFinishReason))) return true;
  return finishReason === 'other' && rawFinishReason == null && objectOf(usage).outputTokens == null;
}
