// Reads a LangChain message in any of its shapes: a class instance, its serialised form, or a dict of JS or Python.
import { isObject, type JsonObject } from '#libs/events';
import { asText, listOf, objectOf } from '../../core/values.js';

export type Role = 'assistant' | 'user' | 'tool' | 'other';

export interface Message {
  role: Role;
  /** Whether it is a piece of a model's answer. */
  isChunk: boolean;
  fields: JsonObject;
}

const ROLE_OF_TYPE = new Map<unknown, Role>(
  (
    [
      ['ai', 'AI', 'assistant'],
      ['human', 'Human', 'user'],
      ['tool', 'Tool', 'tool'],
      ['function', 'Function', 'other'],
      ['system', 'System', 'other'],
      ['remove', 'Remove', 'other'],
    ] as const
  ).flatMap(([type, name, role]) => [type, `${name}Message`, `${name}MessageChunk`].map((key) => [key, role] as const)),
);

const ROLES = new Map<unknown, Role>([
  ['assistant', 'assistant'],
  ['ai', 'assistant'],
  ['user', 'user'],
  ['human', 'user'],
  ['tool', 'tool'],
  ['system', 'other'],
  ['developer', 'other'],
]);

export function roleNamed(name: unknown): Role | undefined {
  return ROLES.get(name);
}

/** Only what LangChain itself made, which no other format's message is taken for. */
export function langChainMessage(value: unknown): Message | undefined {
  if (!isObject(value)) return undefined;
  const isSerialised = value.type === 'constructor' && Array.isArray(value.id);
  const fields = isSerialised ? objectOf(value.kwargs) : value;
  const type = isSerialised ? (value.id as unknown[]).at(-1) : typeOf(value);
  const role = ROLE_OF_TYPE.get(type);
  if (!role || fields.content === undefined) return undefined;
  return { role, isChunk: fields.tool_call_chunks !== undefined || (type as string).endsWith('Chunk'), fields };
}

/** An instance of @langchain/core before 1.0 gives its type only through a method. */
function typeOf(message: JsonObject): unknown {
  return message.type ?? (typeof message._getType === 'function' ? (message._getType as () => unknown)() : undefined);
}

/** Also takes the `{role, content}` that a node may return in place of a message. */
export function messageOf(value: unknown): Message | undefined {
  const message = langChainMessage(value);
  if (message || !isObject(value) || value.content === undefined) return message;
  const role = roleNamed(value.role);
  return role && { role, isChunk: false, fields: value };
}

/** The messages that one field of a graph's state holds. */
export function messagesIn(value: unknown): Message[] {
  return (Array.isArray(value) ? value : [value]).flatMap((item) => messageOf(item) ?? []);
}

export function textOf({ content }: JsonObject): string {
  if (!Array.isArray(content)) return typeof content === 'string' ? content : '';
  let text = '';
  for (const block of content) text += typeof block === 'string' ? block : textOfBlock(objectOf(block));
  return text;
}

export function textOfBlock(block: JsonObject): string {
  return block.type === 'text' || block.type === 'text_delta' ? asText(block.text) : '';
}

/** Each provider's package has its own place for reasoning. Some fill two, so the first that has any counts. */
export function reasoningOf({ content, additional_kwargs }: JsonObject): string {
  const inBlocks = Array.isArray(content) ? listOf(content).map(reasoningOfBlock).join('') : '';
  const { reasoning_content, reasoning } = objectOf(additional_kwargs);
  return inBlocks || asText(reasoning_content) || (isObject(reasoning) ? summaryOf(reasoning) : asText(reasoning));
}

export function reasoningOfBlock(block: JsonObject): string {
  if (block.type === 'thinking') return asText(block.thinking);
  if (block.type === 'reasoning') return asText(block.reasoning) || summaryOf(block);
  if (block.type === 'reasoning_content') return asText(objectOf(block.reasoning_content ?? block.reasoningText).text);
  return '';
}

function summaryOf({ summary }: JsonObject): string {
  return listOf(summary).reduce((text, part) => text + asText(part.text), '');
}
