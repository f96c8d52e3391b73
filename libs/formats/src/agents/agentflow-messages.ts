/** Reads Agentflow's `Message`, which both its published events and its HTTP stream carry. */
import { isObject, type JsonObject } from '#libs/events';
import { argumentsOf } from '../core/tool-calls.js';
import { asText, given, objectOf, textOfBlocks } from '../core/values.js';

export function blocksOf(content: unknown, type: string): JsonObject[] {
  return Array.isArray(content) ? content.filter(isObject).filter((block) => block.type === type) : [];
}

export function errorIn(content: unknown): unknown {
  return blocksOf(content, 'error')[0]?.message;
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
