/** Reads Agentflow's `Message`, which both its published events and its HTTP stream carry. */
import { isObject, numberOf, type JsonObject } from '#libs/events';
import { argumentsOf } from '../core/tool-calls.js';
import { asText, errorText, given, listOf, objectOf, textOfBlocks } from '../core/values.js';

export function blocksOf(content: unknown, type: string): JsonObject[] {
  return Array.isArray(content) ? content.filter(isObject).filter((block) => block.type === type) : [];
}

export function errorIn(content: unknown): unknown {
  return blocksOf(content, 'error')[0]?.message;
}

/** The reasoning of each of the assistant's messages that has any. */
export function reasoningOf(messages: unknown): string[] {
  return listOf(messages)
    .filter(({ role, delta }) => role === 'assistant' && delta !== true)
    .map(
      ({ content, reasoning }) => (Array.isArray(content) && textOfBlocks(content, 'reasoning')) || asText(reasoning),
    )
    .filter(Boolean);
}

/** The tokens of all the messages. Nothing if none has a count. */
export function usageOf(messages: unknown): JsonObject | undefined {
  const usages = listOf(listOf(messages).map(({ usages }) => usages));
  const sum = (field: string): number => usages.reduce((total, usage) => total + (numberOf(usage[field]) ?? 0), 0);
  const [input_tokens, output_tokens] = [sum('prompt_tokens'), sum('completion_tokens')];
  if (input_tokens + output_tokens === 0) return undefined;
  return given({
    input_tokens,
    output_tokens,
    cached_input_tokens: sum('cache_read_input_tokens') || undefined,
    reasoning_tokens: sum('reasoning_tokens') || undefined,
  });
}

/** Native content as Agentflow's blocks. Its models refuse a whole event for one block of another shape. */
export function writeBlocks(blocks: unknown[]): JsonObject[] {
  return listOf(blocks).map((block) => {
    const { type, text, url, data, mime_type } = block;
    switch (type) {
      case 'text':
        return { ...block, text: asText(text) };
      case 'reasoning':
        return { type, summary: asText(block.summary ?? text) };
      case 'error':
        return { type, message: errorText(block.message ?? block.error ?? text) };
      case 'tool_call':
        return {
          type,
          id: asText(block.id ?? block.tool_call_id),
          name: asText(block.name),
          args: objectOf(block.args ?? block.arguments),
        };
      case 'tool_result':
        return {
          type,
          call_id: asText(block.call_id ?? block.tool_call_id),
          output: block.output ?? block.result ?? block.error ?? null,
          is_error: block.is_error === true || block.error != null,
        };
      case 'image':
      case 'audio':
      case 'video':
      case 'document':
        if (isObject(block.media)) return block;
        return { type, media: given({ kind: url == null ? 'data' : 'url', url, data_base64: data, mime_type }) };
      default: {
        if (type === 'data' && typeof mime_type === 'string' && data === undefined) return block;
        if (type === 'data' && typeof mime_type === 'string' && typeof data === 'string')
          return { type, mime_type, data_base64: data };
        const json = asText(type === 'data' && isObject(data) ? data : block);
        return { type: 'data', mime_type: 'application/json', data_base64: base64(json) };
      }
    }
  });
}

function base64(text: string): string {
  return btoa(Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join(''));
}

/** The `data` of a `tool.started` for each call that a message makes. */
export function toolCallsOf({ content, tools_calls }: JsonObject): JsonObject[] {
  const blocks = blocksOf(content, 'tool_call');
  if (blocks.length > 0) return blocks.map(({ id, name, args }) => given({ tool_call_id: id, name, arguments: args }));
  return (Array.isArray(tools_calls) ? tools_calls : []).map(objectOf).map((call) => {
    const { name, arguments: input } = objectOf(call.function);
    return given({ tool_call_id: call.id, name, arguments: argumentsOf(asText(input)) });
  });
}

/** The call's id, and its `result` or `error`, for each result in the content of a tool's message. */
export function toolOutcomesOf(content: unknown): JsonObject[] {
  const results = blocksOf(content, 'tool_result');
  const error = errorIn(content);
  if (results.length === 0)
    return [error ? { error: { message: asText(error) } } : given({ result: textOfBlocks(content) || content })];
  return results.map(({ call_id, output, is_error, status }) => {
    const failed = is_error === true || status === 'failed';
    const outcome = failed ? { error: { message: asText(error ?? output) } } : { result: output };
    return given({ tool_call_id: call_id, ...outcome });
  });
}
