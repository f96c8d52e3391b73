/** Turns the events of one exchange into what they add to a chat: the messages that the agent got, and its answer. */
import {
  isObject,
  parseJson,
  RunFold,
  withdrawalsIn,
  type JsonObject,
  type MessageView,
  type StoredEvent,
} from '#libs/events';
import { continueUiMessage, Encoder, formatNamed, type UiMessage } from '#libs/formats';

const AI_SDK = formatNamed('ai-sdk')!;
const NEVER_WITHDRAWN = /^(run|turn|input)\.|^(message\.received|ai-sdk\.start)$/;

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
  /** An answer that has nothing to show yet. */
  isBlank?: boolean;
}

/** In the order in which they began. */
export function contributionsOf(runId: string, events: readonly StoredEvent[]): Contribution[] {
  const fold = new RunFold(parseJson);
  const received = new Map<number, JsonObject>();
  for (const { envelope, sequence, type } of events) {
    if (type === 'message.received' && isObject(envelope.data)) received.set(sequence, envelope.data);
    fold.add(envelope);
  }
  const { messages, text } = fold.view();
  const given = messages
    .filter(({ role }) => role === 'user')
    .map((message) => receivedMessage(runId, message, received.get(message.sequence) ?? {}));
  const answer = answerOf(runId, events, text, messages);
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

/** The chunks are those of the run's `format=ai-sdk` stream, so the message is the one that its reader built, but for retractions. */
function answerOf(
  runId: string,
  events: readonly StoredEvent[],
  text: string,
  messages: MessageView[],
): Contribution | undefined {
  const encoder = new Encoder(AI_SDK);
  const chunks: JsonObject[] = [];
  let [named, began]: [string?, number?] = [];
  for (const event of withoutWithdrawn(events)) {
    for (const chunk of encoder.records(event)) {
      if (chunk.type === 'reset-step' && event.sourceType !== 'reset-step') continue;
      if (chunk.type === 'start' && isText(chunk.messageId) && chunk.messageId !== runId) named = chunk.messageId;
      if (isOutput(chunk)) began ??= event.sequence;
      append(chunks, chunk);
    }
  }
  if (began === undefined && named === undefined && text === '') return undefined;
  const sequence = began ?? events.at(-1)!.sequence;
  const id = named ?? (events[0]!.sequence === 1 ? runId : `${runId}#${events[0]!.sequence}`);
  const { parts } = continueUiMessage({ id, role: 'assistant', parts: [] }, chunks);
  const isBlank = text === '' && parts.every(({ type }) => type === 'step-start');
  const content = messages.flatMap((message) => (message.role === 'user' ? [] : (message.content ?? [])));
  return { id, role: 'assistant', sequence, text, chunks, isBlank, ...(content.length > 0 && { content }) };
}

/** A `reset-step` takes back exactly the client's last step. The agent's own retraction may withdraw more, or less. */
function withoutWithdrawn(events: readonly StoredEvent[]): readonly StoredEvent[] {
  const own = new Set(
    events.flatMap(({ type, sourceType, sequence }) =>
      type === 'step.retracted' && sourceType !== 'reset-step' ? [sequence] : [],
    ),
  );
  if (own.size === 0) return events;
  const withdrawals = withdrawalsIn(events.map(({ envelope }) => envelope)).filter(({ before }) => own.has(before));
  return events.filter(
    ({ type, envelope }) => NEVER_WITHDRAWN.test(type) || !withdrawals.some((each) => each.covers(envelope)),
  );
}

/** Whether it gives the answer its place among the user's messages, which what only frames the answer does not. */
function isOutput({ type, transient }: JsonObject): boolean {
  return !transient && !/^(start|finish|abort|error|message-metadata|(start|finish|reset)-step)$/.test(String(type));
}

/** Joins a text's deltas, so that what is remembered of a run is about as large as its text. */
function append(chunks: JsonObject[], chunk: JsonObject): void {
  const last = chunks.at(-1);
  const { type, id, delta } = chunk;
  if (type === 'tool-input-delta' || chunk.transient) return;
  if (typeof delta === 'string' && typeof last?.delta === 'string' && last.type === type && last.id === id)
    chunks[chunks.length - 1] = { ...last, ...chunk, delta: last.delta + delta };
  else chunks.push(chunk);
}

function textOf(parts: JsonObject[]): string {
  return parts.map(({ type, text }) => (type === 'text' && isText(text) ? text : '')).join('');
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}
