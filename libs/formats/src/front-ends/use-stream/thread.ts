// This module joins the states of a chat's runs into the one state that LangGraph keeps for a thread.
import type { JsonObject } from '#libs/events';
import { messageOf } from '../../agents/langgraph/message.js';
import { listOf, objectOf } from '../../core/values.js';

/** The `data` of a `values` frame. */
export interface Values extends JsonObject {
  messages: JsonObject[];
}

export const NO_VALUES: Values = { messages: [] };

/** A run that repeats a user's message under its id answers it anew, so what followed that message is dropped. */
export function joinValues(earlier: Values, later: Values, runId: string): Values {
  const [first] = later.messages;
  const repeated = earlier.messages.findIndex(({ type, id }) => type === 'human' && id === first?.id);
  const kept = repeated === -1 || first?.type !== 'human' ? earlier.messages : earlier.messages.slice(0, repeated);
  const taken = new Set(kept.map(({ id }) => id));
  const waiting = first?.type === 'human' ? new Set() : callsWithoutResult(kept);
  const added = later.messages
    .filter((message) => !takesUp(message, waiting))
    .map((message) => (taken.has(message.id) ? { ...message, id: idBeside(earlier, message.id, runId) } : message));
  return { ...earlier, ...later, messages: [...kept, ...added] };
}

/** The client adds a chunk to any message that has its id, so a run cannot use an earlier run's. */
export function idBeside(earlier: Values, id: unknown, runId: string): unknown {
  return earlier.messages.some((message) => message.id === id) ? `${runId}-${String(id)}` : id;
}

/** The messages of a request's `input`, in the shape that the client shows. */
export function requestedMessages(input: unknown, runId: string): JsonObject[] {
  return listOf(objectOf(input).messages).flatMap((given, at) => {
    const { role = 'other', fields = {} } = messageOf(given) ?? {};
    const type = { user: 'human', assistant: 'ai', tool: 'tool', other: undefined }[role];
    return type ? [{ ...fields, type, id: fields.id ?? `${runId}-input-${at}` }] : [];
  });
}

function callsWithoutResult(messages: JsonObject[]): Set<unknown> {
  const waiting = new Set<unknown>();
  for (const message of messages) {
    if (message.type === 'human') waiting.clear();
    for (const { id } of listOf(message.tool_calls)) waiting.add(id);
    waiting.delete(message.tool_call_id);
  }
  return waiting;
}

/** Whether a message only names again the calls that an earlier run was interrupted in. */
function takesUp({ content, tool_calls }: JsonObject, waiting: Set<unknown>): boolean {
  const calls = listOf(tool_calls);
  return !content && calls.length > 0 && calls.every(({ id }) => waiting.has(id));
}
