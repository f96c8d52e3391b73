// Takes apart the many wrappings of LangGraph's stream: SSE frames, tuples, the clients' objects and protocol events.
import { isObject, type JsonObject } from '#libs/events';
import { asText, objectOf } from '../../core/values.js';
import { langChainMessage, messagesIn } from './message.js';

export interface Part {
  mode: string;
  /** The path of the subgraph that it came from. Empty for the graph itself. */
  namespace: readonly unknown[];
  data: unknown;
  /** Whether it is an event of the protocol that has `method` and `params`. */
  isProtocol?: boolean;
}

const MODES = new Set<unknown>([
  ...['messages', 'messages-tuple', 'messages/partial', 'messages/complete', 'messages/metadata', 'values', 'updates'],
  ...['custom', 'tools', 'tasks', 'checkpoints', 'debug', 'events', 'metadata', 'feedback', 'error', 'end'],
]);
const ROOT: readonly unknown[] = [];

export function partOf(record: unknown, frame: string | undefined): Part {
  const part = wrapped(record) ?? named(frame, record) ?? fromClient(record);
  return part ?? { mode: modeOf(record), namespace: ROOT, data: record };
}

export function recognise(record: unknown, frame?: string): 'surely' | 'perhaps' | undefined {
  if (wrapped(record)) return 'surely';
  const part = named(frame, record) ?? fromClient(record);
  if (part) return bearsMarks(part) ? 'surely' : 'perhaps';
  if (frame !== undefined && frame !== 'message') return undefined;
  if (Array.isArray(record)) return isMessageTuple(record) ? 'surely' : undefined;
  if (!isObject(record) || record.type !== undefined) return undefined;
  if (isRunnableEvent(record)) return 'surely';
  const hasEnvelope = record.data !== undefined || record.event !== undefined || record.event_type !== undefined;
  return !hasEnvelope && holdsMessages(record) ? 'surely' : undefined;
}

/** The wrappings that only LangGraph has. */
function wrapped(record: unknown): Part | undefined {
  if (Array.isArray(record)) return fromTuple(record);
  if (!isObject(record)) return undefined;
  const { type, method, params, ns, data } = record;
  if (
    typeof method === 'string' &&
    (type ?? 'event') === 'event' &&
    isObject(params) &&
    Array.isArray(params.namespace)
  )
    return { mode: method, namespace: params.namespace, data: params.data, isProtocol: true };
  if (!Array.isArray(ns) || !MODES.has(type)) return undefined;
  // Python's typed parts give the interrupts beside the state.
  const isInterrupted = Array.isArray(record.interrupts) && record.interrupts.length > 0;
  const whole = isInterrupted ? { ...objectOf(data), __interrupt__: record.interrupts } : data;
  return { mode: type as string, namespace: ns, data: whole };
}

function fromTuple(tuple: unknown[]): Part | undefined {
  const [first, second, third] = tuple;
  if (tuple.length === 2 && MODES.has(first)) return { mode: first as string, namespace: ROOT, data: second };
  if (!Array.isArray(first) || !first.every((name) => typeof name === 'string')) return undefined;
  if (tuple.length === 3 && MODES.has(second)) return { mode: second as string, namespace: first, data: third };
  return tuple.length === 2 ? { mode: modeOf(second), namespace: first, data: second } : undefined;
}

/** A frame's name is the mode, then the namespace, joined by `|`. */
function named(name: unknown, data: unknown): Part | undefined {
  if (typeof name !== 'string') return undefined;
  if (MODES.has(name)) return { mode: name, namespace: ROOT, data };
  if (!name.includes('|')) return undefined;
  const [mode = '', ...namespace] = name.split('|');
  return MODES.has(mode) ? { mode, namespace, data } : undefined;
}

/** The server's clients yield each frame as `{event, data}`. */
function fromClient(record: unknown): Part | undefined {
  if (!isObject(record) || record.type !== undefined || record.event_type !== undefined) return undefined;
  return 'data' in record ? named(record.event, record.data) : undefined;
}

/** A stream of one mode does not name it. */
function modeOf(data: unknown): string {
  if (Array.isArray(data)) return isMessageTuple(data) ? 'messages' : 'custom';
  if (!isObject(data)) return 'custom';
  if (isRunnableEvent(data)) return 'events';
  if (asText(data.event).startsWith('on_tool_')) return 'tools';
  const fields = Object.entries(data).filter(([key]) => !key.startsWith('__'));
  if (fields.some(([, value]) => messagesIn(value).length > 0)) return 'values';
  if (fields.every(([, value]) => typeof value === 'object')) return 'updates';
  return data.error != null && typeof data.message === 'string' ? 'error' : 'custom';
}

function isMessageTuple(tuple: unknown[]): boolean {
  const [message, metadata] = tuple;
  if (tuple.length !== 2 || !isObject(metadata)) return false;
  return metadata.langgraph_node !== undefined || (metadata.type === undefined && !!langChainMessage(message));
}

/** What `streamEvents()` yields. */
function isRunnableEvent({ event, run_id, data }: JsonObject): boolean {
  return typeof event === 'string' && event.startsWith('on_') && run_id !== undefined && isObject(data);
}

function bearsMarks({ mode, data }: Part): boolean {
  if (Array.isArray(data)) return mode.startsWith('messages') && langChainMessage(data[0]) !== undefined;
  if (!isObject(data) || data.type !== undefined || mode === 'error') return false;
  if (mode === 'metadata') return data.run_id !== undefined && Object.keys(data).every((key) => RUN_FIELDS.has(key));
  return isRunnableEvent(data) || (data.data === undefined && holdsMessages(data));
}

const RUN_FIELDS = new Set(['run_id', 'attempt', 'thread_id']);

/** Whether it is a state with messages or an interrupt, or the updates of nodes with messages. */
function holdsMessages(record: JsonObject): boolean {
  const hasMessages = (state: unknown): boolean =>
    Object.values(objectOf(state)).some((value) => langChainMessage(Array.isArray(value) ? value.at(-1) : value));
  return Array.isArray(record.__interrupt__) || hasMessages(record) || Object.values(record).some(hasMessages);
}
