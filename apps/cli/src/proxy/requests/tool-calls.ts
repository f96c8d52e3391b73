import { blocksOf, type Fields, fieldsOf, stringOf } from './content.js';
import type { ModelFormat } from './routes.js';

export interface ToolCall {
  name: string;
  arguments: unknown;
}

/** The calls of the model's last turn in a request, for the formats whose results may have no id. */
export function lastToolCalls(format: ModelFormat, body: unknown): ToolCall[] {
  const { contents, messages } = fieldsOf(body);
  let calls: unknown[] = [];
  if (format === 'gemini') {
    const parts = lastTurn(contents, 'model').flatMap((content) => blocksOf(content.parts));
    calls = parts.map((part) => part.functionCall ?? part.function_call);
  } else if (format === 'ollama') {
    const listed = lastTurn(messages, 'assistant').flatMap((message) => blocksOf(message.tool_calls));
    calls = listed.map((call) => call.function);
  }
  return calls.map(fieldsOf).flatMap((call) => {
    const name = stringOf(call.name);
    return name ? [{ name, arguments: call.args ?? call.arguments }] : [];
  });
}

/** A streamed turn may be sent back as several messages. */
function lastTurn(list: unknown, role: string): Fields[] {
  const messages = blocksOf(list);
  const upToEnd = messages.slice(0, messages.findLastIndex((message) => message.role === role) + 1);
  return upToEnd.slice(upToEnd.findLastIndex((message) => message.role !== role) + 1);
}
