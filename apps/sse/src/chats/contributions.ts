/** Turns the events of one exchange into what they add to a chat: the messages that the agent got, and its answer. */
import { isObject, parseJson, RunFold, SPAN_TYPES } from '#libs/events';
import type { JsonObject, MessageView, StoredEvent } from '#libs/events';
import type { UiMessage } from '#libs/formats';
import type { Claim } from '../limits/body-memory.js';
import { AnswerChunks, continueUiMessage, keptCost } from './answer-chunks.js';

const MESSAGE_TYPES = /^(text|reasoning|message)\./;
/** Roughly what the fold keeps for a delta, and for any other event, beside its text. */
const DELTA_COST = 128;
const EVENT_COST = 256;

/** A message, or what one run adds to it. */
export interface Contribution {
  id: string;
  role: string;
  actor?: string;
  /** Of its first event. */
  sequence: number;
  text: string;
  /** The parts of an answer's text, if it has several. */
  texts?: string[];
  content?: unknown[];
  /** Set if it is the whole message, which replaces an earlier one of its id. */
  whole?: UiMessage;
  /** Otherwise, the UI message chunks that continue the message. */
  chunks?: JsonObject[];
  /** Set in their place if they were too large to keep: their size as JSON. */
  omittedSize?: number;
  /** Set with it: the least that they come to once retracted ones are left out. */
  leastSize?: number;
  /** An answer that goes on from the chat's last message, whatever id that has. */
  continues?: boolean;
  /** An answer that has nothing to show yet. */
  isBlank?: boolean;
  /** Of the last event that added to an answer. */
  lastWrote?: number;
  /** A message that was sent to the agent's inbox. */
  isInbox?: boolean;
}

/** Takes an exchange's events in order, keeps none of them, and charges what it does keep to the claim. */
export class Exchange {
  private readonly fold = new RunFold(parseJson);
  private readonly received = new Map<number, JsonObject>();
  private readonly written: AnswerChunks;
  private first: number | undefined;
  private last = 0;

  /** The answer's chunks are omitted if they are larger than `mostChunkSize`. */
  constructor(
    private readonly runId: string,
    private readonly claim: Claim,
    mostChunkSize: number,
  ) {
    this.written = new AnswerChunks(claim, mostChunkSize);
  }

  add(event: StoredEvent): void {
    const { envelope, sequence, type } = event;
    const data = isObject(envelope.data) ? envelope.data : {};
    this.first ??= sequence;
    this.last = sequence;
    this.written.add(event, this.fold);
    if (MESSAGE_TYPES.test(type)) {
      const isDelta = type.endsWith('.delta') && typeof data.text === 'string';
      this.claim.add(isDelta ? DELTA_COST + 2 * String(data.text).length : EVENT_COST + keptCost(event.text));
      if (type === 'message.received') this.received.set(sequence, data);
      this.fold.add(envelope);
    } else if (SPAN_TYPES.test(type)) {
      // Spans only decide what is withdrawn, so their inputs and results are left out.
      const { tool_call_id, name, agent, outermost, checkpoint_sequence } = data;
      if (!type.endsWith('.delta')) this.claim.add(EVENT_COST);
      this.fold.add({ ...envelope, data: { tool_call_id, name, agent, outermost, checkpoint_sequence } });
    }
  }

  /** In the order in which they began. */
  async contributions(): Promise<Contribution[]> {
    const { messages, text } = this.fold.view();
    const given = messages
      .filter(({ role }) => role === 'user')
      .map((message) => receivedMessage(this.runId, message, this.received.get(message.sequence) ?? {}));
    const answer = await this.answer(text, messages);
    return [...given, ...(answer ? [answer] : [])].sort((a, b) => a.sequence - b.sequence);
  }

  private async answer(text: string, messages: MessageView[]): Promise<Contribution | undefined> {
    const { runId, first, written } = this;
    const { began, continues, lastWrote, messageId } = written;
    const named = messageId === runId ? undefined : messageId;
    if (began === undefined && named === undefined && text === '') return undefined;
    // A user's message may be the first event, and its id is then `<run>#<sequence>`.
    const id = named ?? (first === 1 ? runId : `${runId}#${first}-answer`);
    const role = 'assistant';
    const chunks = written.all();
    const isBlank =
      text === '' &&
      (await continueUiMessage({ id, role, parts: [] }, chunks)).parts.every(({ type }) => type === 'step-start');
    const texts = this.fold.view().parts.flatMap((part) => (part.type === 'text' ? [part.text] : []));
    const content = messages.flatMap((message) => (message.role === 'user' ? [] : (message.content ?? [])));
    return {
      ...{ id, role, sequence: began ?? this.last, text, continues, isBlank, lastWrote },
      ...(written.isAbridged ? { omittedSize: written.size, leastSize: written.leastSize } : { chunks }),
      ...(content.length > 0 && { content }),
      ...(texts.length > 1 && { texts }),
    };
  }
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
  const actor = isText(data.actor) ? data.actor : undefined;
  const isInbox = message.read !== undefined;
  return { id, role, actor, sequence, text, content, isInbox, whole: { id, role, metadata: data.metadata, parts } };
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

function textOf(parts: JsonObject[]): string {
  return parts.map(({ type, text }) => (type === 'text' && isText(text) ? text : '')).join('');
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}
