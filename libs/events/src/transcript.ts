import { messageOfDelta } from './deltas.js';
import { isObject, stringifyJson, type JsonObject } from './exact-json.js';
import type { StoredEvent } from './stored-event.js';

type Channel = 'text' | 'reasoning';

/** One message, or one block of it. */
export interface AssembledMessage {
  type: Channel;
  /** The ids that tell it from the others. */
  context: JsonObject;
  text: string;
  first_sequence: number;
  last_sequence: number;
}

const DELTAS = new Map<string, Channel>([
  ['text.delta', 'text'],
  ['reasoning.delta', 'reasoning'],
]);
const COMPLETIONS = new Map<string, Channel>([
  ['message.completed', 'text'],
  ['reasoning.completed', 'reasoning'],
]);

/** Assembles a run's text and reasoning, message by message, in the order in which the messages began. */
export class Transcript {
  readonly messages: AssembledMessage[] = [];
  private readonly open = new Map<string, AssembledMessage>();

  add(event: StoredEvent): void {
    const growing = DELTAS.get(event.type);
    const completed = COMPLETIONS.get(event.type);
    if (growing) this.grow(growing, event);
    else if (completed) this.complete(completed, event);
  }

  joined(type: Channel): string {
    return this.messages.flatMap((message) => (message.type === type ? [message.text] : [])).join('');
  }

  private grow(type: Channel, event: StoredEvent): void {
    const context = messageOfDelta(event);
    const key = context ? type + stringifyJson(context) : type;
    const message = this.open.get(key) ?? this.begin(type, event);
    this.open.set(key, message);
    message.text += event.dataText ?? '';
    message.last_sequence = event.sequence;
  }

  /** A completed message repeats its deltas, so its own text counts only if it had none. */
  private complete(type: Channel, event: StoredEvent): void {
    const context = messageOfDelta(event) ?? {};
    const agrees = (other: JsonObject): boolean =>
      Object.entries(context).every(
        ([field, value]) => other[field] === undefined || String(other[field]) === String(value),
      );
    const streamed = [...this.open].filter(([, message]) => message.type === type && agrees(message.context));
    for (const [key] of streamed) this.open.delete(key);
    const { data } = event.envelope;
    if (streamed.length > 0 || !event.dataText || (isObject(data) && data.role === 'user')) return;
    this.begin(type, event).text = event.dataText;
  }

  private begin(type: Channel, event: StoredEvent): AssembledMessage {
    const { sequence } = event;
    const message = {
      type,
      context: messageOfDelta(event) ?? {},
      text: '',
      first_sequence: sequence,
      last_sequence: sequence,
    };
    this.messages.push(message);
    return message;
  }
}
