// This module writes events as the bodies of AGENTIC STAR's webhooks.
import type { JsonObject, StoredEvent } from '#libs/events';
import { agenticstar } from './agenticstar.js';
import { Encoder } from '../encode/encoder.js';
import { objectOf } from '../core/values.js';

const CHUNK_TYPES = new Map([
  ['thought_message', 'reasoning_content'],
  ['tool_start', 'task_created'],
  ['tool_result', 'task_created'],
  ['file_created', 'task_created'],
  ['hitl_required_browser_vnc', 'vnc_hitl_event'],
  ['hitl_completed', 'vnc_hitl_event'],
  ['progress_message', 'progress_message'],
]);
const FINISH_REASONS = new Map([
  ['completion_success', 'stop'],
  ['completion_failure', 'error'],
]);
/** Its receivers append what they get, so a delta goes as it is, and no event depends on another. */
const DELTAS = new Map([
  ['text.delta', 'content'],
  ['reasoning.delta', 'thought_message'],
]);

export interface MessageIds {
  conversationId: string;
  messageId: string;
}

const encoder = new Encoder({ ...agenticstar, stages: (): never[] => [] });

function recordOf(event: StoredEvent): JsonObject | undefined {
  const asDelta = DELTAS.get(event.type);
  return asDelta ? { event_type: asDelta, message: event.dataText ?? '' } : encoder.records(event).at(-1);
}

/** An event's names in that system: its `event_type`, and its body's `type` and `chunk_type`. */
export function agenticstarWebhookNames(event: StoredEvent): string[] {
  const body = agenticstarWebhookBody(event, { conversationId: '', messageId: '' });
  return body ? [recordOf(event)?.event_type, body.type, objectOf(body.data).chunk_type].map(String) : [];
}

/** Whether `agenticstarWebhookNames` may give this name. */
export function isAgenticstarWebhookName(name: string): boolean {
  const isEventType = agenticstar.recognise({ event_type: name }) === 'surely';
  return isEventType || ['append_message', 'content', ...CHUNK_TYPES.values()].includes(name);
}

/** What agenticstar's webhook handler would post for an event; nothing if it would post none. */
export function agenticstarWebhookBody(event: StoredEvent, ids: MessageIds): JsonObject | undefined {
  const record = recordOf(event);
  return record && eventTypeOf(record) !== 'final_result' ? bodyOf(record, ids) : undefined;
}

/** A progress message, which a receiver adds to no answer. */
export function agenticstarWebhookNotice(message: string, ids: MessageIds): JsonObject {
  return bodyOf({ event_type: 'progress_message', message }, ids);
}

function eventTypeOf(record: JsonObject): string {
  return String(record.event_type).toLowerCase();
}

function bodyOf(record: JsonObject, ids: MessageIds): JsonObject {
  const eventType = eventTypeOf(record);
  const chunk_type = CHUNK_TYPES.get(eventType) ?? 'content';
  const metadata = objectOf(record.metadata);
  const content =
    chunk_type === 'vnc_hitl_event'
      ? metadata
      : chunk_type === 'progress_message'
        ? { progress_message: record.message }
        : { content: record.message, ...metadata };
  const type = chunk_type === 'vnc_hitl_event' || chunk_type === 'progress_message' ? chunk_type : 'append_message';
  return { type, data: { ...ids, chunk_type, content, finish_reason: FINISH_REASONS.get(eventType) ?? null } };
}
