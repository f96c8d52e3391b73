// This module names spans and their attributes, after OpenTelemetry's semantic conventions for generative AI.
import {
  idOf,
  isObject,
  numberOf,
  stringifyJson,
  tenantOf,
  type JsonObject,
  type RunKey,
  type SpanView,
  type Usage,
} from '#libs/events';
import { CHAT_LABELS } from '#libs/store';
import type { Attributes } from './span.js';

/** In characters. */
export const LONGEST_CONTENT = 32 * 1024;
const LONGEST_NAME = 256;
const LONGEST_ERROR = 1024;

/** Whose models have names like these. An event's own `provider` goes first. */
const PROVIDERS: [RegExp, string][] = [
  [/^claude/, 'anthropic'],
  [/^(gpt-(?!oss)|chatgpt|o\d|codex)/, 'openai'],
  [/^(models\/)?gemini/, 'gcp.gen_ai'],
  [/^deepseek/, 'deepseek'],
  [/^grok/, 'x_ai'],
  [/^(mistral|magistral|codestral|ministral)/, 'mistral_ai'],
  [/^sonar/, 'perplexity'],
  [/^command/, 'cohere'],
];
const FINISH_REASONS = new Map([
  ['tool-calls', 'tool_call'],
  ['content-filter', 'content_filter'],
]);

export type ScopeKind = SpanView['kind'] | 'run';

/** What a run has besides its events. */
export interface TracedRun {
  key: RunKey;
  labels: Record<string, string>;
  session: boolean;
}

export interface Described {
  name: string;
  attributes: Attributes;
}

/** A call to a tool that a model asked for. */
export interface RequestedCall {
  id?: string;
  name?: string;
  arguments?: string;
}

/** On every span, since receivers filter spans and not traces. */
export function runAttributes({ key, labels, session }: TracedRun): Attributes {
  const id = idOf(key);
  const chat = CHAT_LABELS.map((name) => labels[name]).find(Boolean) ?? (session ? id : undefined);
  return {
    'runfeed.run.id': id,
    'runfeed.tenant': tenantOf(key),
    'gen_ai.conversation.id': chat,
    // Langfuse groups traces by this one.
    'session.id': chat,
    'user.id': labels.user ?? labels.user_id,
    ...Object.fromEntries(Object.entries(labels).map(([name, value]) => [`runfeed.label.${name}`, value])),
  };
}

export function describeScope(kind: ScopeKind, name: string | undefined, callId: string | undefined): Described {
  // The conventions have no operation for a step. Without this attribute Phoenix shows its kind as unknown.
  if (kind === 'step') return { name: name ?? kind, attributes: { 'openinference.span.kind': 'CHAIN' } };
  if (kind === 'tool')
    return operation('execute_tool', name, { 'gen_ai.tool.name': name ?? kind, 'gen_ai.tool.call.id': callId });
  return operation('invoke_agent', name, { 'gen_ai.agent.name': name });
}

export function describeModelCall(data: JsonObject): Described {
  const facts = { ...(isObject(data.metadata) && data.metadata), ...data };
  const model = nameOf(facts.model);
  const finishReason = finishReasonOf(data);
  return operation('chat', model, {
    'gen_ai.provider.name': nameOf(facts.provider) ?? PROVIDERS.find(([names]) => names.test(model ?? ''))?.[1],
    'gen_ai.request.model': model,
    'gen_ai.response.model': model,
    'gen_ai.response.finish_reasons': finishReason === undefined ? undefined : [finishReason],
  });
}

export function usageAttributes(usage: Usage): Attributes {
  if (!Object.values(usage).some(Boolean)) return {};
  const whole = (count: number): number => Math.min(Math.max(Math.round(count) || 0, 0), Number.MAX_SAFE_INTEGER);
  return {
    'gen_ai.usage.input_tokens': whole(usage.input_tokens),
    'gen_ai.usage.output_tokens': whole(usage.output_tokens),
    'gen_ai.usage.cache_read.input_tokens': whole(usage.cached_input_tokens) || undefined,
    'gen_ai.usage.cache_creation.input_tokens': whole(usage.cache_write_tokens) || undefined,
    'gen_ai.usage.reasoning.output_tokens': whole(usage.reasoning_tokens) || undefined,
  };
}

export function scopeContent(kind: ScopeKind, input: string | undefined, output: string | undefined): Attributes {
  if (kind !== 'step' && kind !== 'tool') return messageContent(input, output, [], 'stop');
  const ofTool = kind === 'tool' && { 'gen_ai.tool.call.arguments': input, 'gen_ai.tool.call.result': output };
  return { ...plainContent(input, output), ...ofTool };
}

/** Langfuse and Phoenix show these two as any span's input and output. */
function plainContent(input: string | undefined, output: string | undefined): Attributes {
  return { 'input.value': input, 'output.value': output };
}

export function messageContent(
  prompt: string | undefined,
  answer: string | undefined,
  calls: RequestedCall[],
  finish_reason: string,
): Attributes {
  const textParts = (content: string | undefined): object[] => (content ? [{ type: 'text', content }] : []);
  const parts = [...textParts(answer), ...calls.map((call) => ({ type: 'tool_call', ...call }))];
  return {
    ...plainContent(prompt, calls[0] ? chatMessage(answer, calls) : answer),
    'gen_ai.input.messages': prompt ? JSON.stringify([{ role: 'user', parts: textParts(prompt) }]) : undefined,
    'gen_ai.output.messages': parts[0] && JSON.stringify([{ role: 'assistant', parts, finish_reason }]),
  };
}

/** Langfuse reads `output.value` in place of the messages, and knows tool calls in the shape of OpenAI's. */
function chatMessage(answer: string | undefined, calls: RequestedCall[]): string {
  const tool_calls = calls.map(({ id, ...called }) => ({ id, type: 'function', function: called }));
  return JSON.stringify({ role: 'assistant', content: answer ?? null, tool_calls });
}

export function finishReasonOf(data: JsonObject): string | undefined {
  const reason = nameOf(data.finish_reason);
  return reason && (FINISH_REASONS.get(reason) ?? reason);
}

export interface Failure {
  type: string;
  message: string;
}

export function failureOf(error: unknown): Failure {
  const { code, name, message } = isObject(error) ? error : { code: undefined, name: undefined, message: error };
  return {
    type: nameOf(code) ?? nameOf(name) ?? '_OTHER',
    message: typeof message === 'string' ? clip(message, LONGEST_ERROR) : '',
  };
}

/** A name or an id from an event's data, which may be of any type. */
export function nameOf(value: unknown): string | undefined {
  const name = typeof value === 'string' ? value : numberOf(value)?.toString();
  return name ? clip(name, LONGEST_NAME) : undefined;
}

/** Text as it is, and any other value as JSON. */
export function contentOf(value: unknown): string | undefined {
  if (value == null) return undefined;
  return clip(typeof value === 'string' ? value : stringifyJson(value), LONGEST_CONTENT);
}

/** Adds a delta's text, up to the limit. */
export function appended(content: string | undefined = '', piece: unknown): string {
  return typeof piece !== 'string' || content.length > LONGEST_CONTENT
    ? content
    : clip(content + piece, LONGEST_CONTENT);
}

function clip(text: string, length: number): string {
  // The copy lets go of the whole text, which a slice would keep in memory.
  return text.length > length ? `${Buffer.from(text.slice(0, length)).toString()}…` : text;
}

function operation(name: string, subject: string | undefined, attributes: Attributes): Described {
  return { name: subject ? `${name} ${subject}` : name, attributes: { 'gen_ai.operation.name': name, ...attributes } };
}
