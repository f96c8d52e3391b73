import { blocksOf, type Fields, fieldsOf, joinedText, stringOf, textOf } from './content.js';
import type { ModelFormat } from './routes.js';

/** What the user said, or what a tool gave. */
export type Input =
  | { kind: 'message'; text: string }
  | { kind: 'tool_result'; callId?: string; name?: string; output: unknown; isError: boolean };

/**
 * A piece of a conversation, without what may differ when it is sent again: cache marks,
 * reasoning, and whether a text is a string or a block. A reply is a piece of the model's turn.
 */
export type Entry = Input | { kind: 'reply'; said: unknown };

/** The conversation in a request: the entries of each of its messages, in order. */
export function entriesOf(format: ModelFormat, body: unknown): Entry[][] {
  const request = fieldsOf(body);
  switch (format) {
    case 'anthropic':
      return blocksOf(request.messages).map(anthropicMessage);
    case 'openai-chat':
      return blocksOf(request.messages).map(chatMessage);
    case 'openai-responses': {
      const { input, previous_response_id: previous } = request;
      const items = typeof input === 'string' ? [{ role: 'user', content: input }] : input;
      return [previous ? [reply(previous)] : [], ...blocksOf(items).map(responsesItem)];
    }
    case 'gemini':
      return blocksOf(request.contents).map(geminiContent);
    case 'ollama': {
      const { messages, context, prompt, images } = request;
      if (messages) return blocksOf(messages).map(chatMessage);
      return [context ? [reply(context)] : [], chatMessage({ role: 'user', content: prompt, images })];
    }
  }
}

function anthropicMessage({ role, content }: Fields): Entry[] {
  const blocks = blocksOf(content);
  if (role === 'assistant') {
    const said = blocks.filter(({ type }) => type !== 'thinking' && type !== 'redacted_thinking');
    return said.map((block) => reply(block.text ?? [block.id, block.name, block.input]));
  }
  if (role !== 'user') return [];
  return blocks.flatMap((block) => {
    if (block.type !== 'tool_result') return userBlock(block);
    const failed = block.is_error === true || block.status === 'failed';
    return result(block.tool_use_id, undefined, joinedText(block.content), failed);
  });
}

/** A message of Chat Completions, or of Ollama, which adds `images` and `tool_name`. */
function chatMessage(message: Fields): Entry[] {
  const images = blocksOf(message.images).map(() => ({ type: 'image' }));
  const blocks = [...blocksOf(message.content), ...images];
  switch (message.role) {
    case 'user':
      return blocks.flatMap(userBlock);
    case 'assistant': {
      const calls = blocksOf(message.tool_calls).map((call) => [call.id, call.function ?? call.custom]);
      return [reply([joinedText(blocks), calls, message.function_call])];
    }
    case 'tool':
    case 'function':
      return [result(message.tool_call_id, message.tool_name ?? message.name, joinedText(blocks))];
    default:
      return [];
  }
}

function responsesItem(item: Fields): Entry[] {
  if (item.role) return chatMessage(item);
  const type = stringOf(item.type) ?? 'item_reference';
  const id = item.call_id ?? item.id;
  if (type.endsWith('_call') || type === 'item_reference') {
    return [reply([id, item.name, item.arguments ?? item.input ?? item.action])];
  }
  if (type === 'shell_call_output') {
    const outcomes = blocksOf(item.output).map(({ outcome }) => fieldsOf(outcome));
    const failed = outcomes.some((outcome) => outcome.type === 'timeout' || outcome.exit_code);
    return [result(id, undefined, item.output, failed)];
  }
  if (type === 'tool_search_output') return [result(id, undefined, item.tools)];
  if (!type.endsWith('_call_output')) return [];
  return [result(id, undefined, joinedText(item.output), item.status === 'failed')];
}

/** Gemini takes each field in camel case or in snake case, and a missing role as the user's. */
function geminiContent({ role, parts }: Fields): Entry[] {
  if (role === 'system') return [];
  return blocksOf(parts).flatMap((part) => {
    const answer = part.functionResponse ?? part.function_response;
    if (answer) return geminiResult(fieldsOf(answer));
    if (role !== 'model') return userBlock(part);
    return part.thought ? [] : reply(part.functionCall ?? part.function_call ?? textOf(part));
  });
}

function geminiResult({ id, name, response, parts }: Fields): Entry {
  const files = joinedText(parts);
  const output = files ? { response, files } : response;
  return result(id, name, output, Boolean(fieldsOf(response).error));
}

/** What Claude Code and Codex put in front of the user's words, in the user's role. */
const AGENT_CONTEXT =
  /^(?:(?:<(system-reminder|environment_context)>[^]*?<\/\1>|# AGENTS\.md instructions[^]*?<\/INSTRUCTIONS>)\s*)+/;

function userBlock(block: Fields): Entry[] {
  const text = textOf(block).replace(AGENT_CONTEXT, '');
  return text ? [{ kind: 'message', text }] : [];
}

function result(id: unknown, tool: unknown, output: unknown, isError = false): Entry {
  const callId = stringOf(id);
  const name = stringOf(tool);
  return {
    kind: 'tool_result',
    ...(callId && { callId }),
    ...(name && { name }),
    output: output ?? null,
    isError,
  };
}

function reply(said: unknown): Entry {
  return { kind: 'reply', said };
}
