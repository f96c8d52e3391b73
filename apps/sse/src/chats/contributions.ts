/** Turns the events of one exchange into what they add to a chat: the messages that the agent got, and its answer. */
import { isObject, parseJson, RunFold, type JsonObject, type MessageView, type StoredEvent } from '#libs/events';
import { continueUiMessage, type UiMessage } from '#libs/formats';
import { AnswerChunks } from './answer-chunks.js';

/** A message, or what one run adds to it. */
export interface Contribution {
  id: string;
  role: string;
  /** Of its first event. */
  sequence: number;
  text: string;
  content?: unknown[];
  /** Set if it is the whole message, which replaces an earlier one of its id. */
  whole?: UiMessage;
  /** Otherwise, the UI message chunks that continue the message. */
  chunks?: JsonObject[];
  /** An answer that goes on from the chat's last message, whatever id that has. */
  continues?: boolean;
  /** An answer that has nothing to show yet. */
  isBlank?: boolean;
}

/** In the order in which they began. */
export function contributionsOf(runId: string, events: readonly StoredEvent[]): Contribution[] {
  const fold = new RunFold(parseJson);
  const received = new Map<number, JsonObject>();
  const written = new AnswerChunks(events);
  for (const { envelope, sequence, type } of events) {
    if (type === 'message.received' && isObject(envelope.data)) received.set(sequence, envelope.data);
    fold.add(envelope);
  }
  const { messages, text } = fold.view();
  const given = messages
    .filter(({ role }) => role === 'user')
    .map((message) => receivedMessage(runId, message, received.get(message.sequence) ?? {}));
  const answer = answerOf(runId, events, written, text, messages);
  return [...given, ...(answer ? [answer] : [])].sort((a, b) => a.sequence - b.sequence);
}

/** `data` may be a UIMessage, even the assistant's as the page changed it. */
function receivedMessage(runId: string, message: MessageView, data: JsonObject): Contribution {
  const { sequence, content, context } = message;
  const id = [data.id, context.message_id].find(isText) ?? `${runId}#${sequence}`;
  const role = data.role === 'assistant' || data.role === 'system' ? data.role : 'user';
  const stored = Array.isArray(data.parts) ? data.parts.filter(isObject) : [];
  const blocks: JsonObject[] = content?.filter(isObject) ?? [];
  const text = message.text || textOf(stored) || textOf(blocks);
  const parts = stored.length > 0 ? stored : partsOf(text, blocks);
  return { id, role, sequence, text, content, whole: { id, role, metadata: data.metadata, parts } };
}

function partsOf(text: string, blocks: JsonObject[]): JsonObject[] {
  const parts = blocks.flatMap(({ type, text, data, url, mime_type, name }): JsonObject[] => {
    if (type === 'text') return isText(text) ? [{ type, text }] : [];
    if (type === 'data') return [{ type: 'data-content', data }];
    const mediaType = isText(mime_type) ? mime_type : type === 'image' ? 'image/*' : 'application/octet-stream';
    const address = isText(data) ? `data:${mediaType};base64,${data}` : url;
    return isText(address)
      ? [{ type: 'file', mediaType, filename: isText(name) ? name : undefined, url: address }]
      : [];
  });
  const lacksText = parts.length === 0 || (text !== '' && textOf(parts) === '');
  return lacksText ? [...parts, { type: 'text', text }] : parts;
}

function answerOf(
  runId: string,
  events: readonly StoredEvent[],
  written: AnswerChunks,
  text: string,
  messages: MessageView[],
): Contribution | undefined {
  const { began, continues, messageId } = written;
  const named = messageId === runId ? undefined : messageId;
  if (began === undefined && named === undefined && text === '') return undefined;
  const sequence = began ?? events.at(-1)!.sequence;
  const first = events[0]!.sequence;
  // A user's message may be that first event, and its id is then `<run>#<sequence>`.
  const id = named ?? (first === 1 ? runId : `${runId}#${first}-answer`);
  const chunks = written.all();
  const { parts } = continueUiMessage({ id, role: 'assistant', parts: [] }, chunks);
  const isBlank = text === '' && parts.every(({ type }) => type === 'step-start');
  const content = messages.flatMap((message) => (message.role === 'user' ? [] : (message.content ?? [])));
  return { id, role: 'assistant', sequence, text, chunks, continues, isBlank, ...(content.length > 0 && { content }) };
}

function textOf(parts: JsonObject[]): string {
  return parts.map(({ type, text }) => (type === 'text' && isText(text) ? text : '')).join('');
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}
