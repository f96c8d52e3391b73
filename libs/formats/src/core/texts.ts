// This module follows a run's open texts, for formats that write whole messages.
import { endingOf, stringifyJson, type JsonObject } from '#libs/events';
import type { Outgoing, Stage } from './format.js';
import { asText, given, objectOf, textOfBlocks } from './values.js';

const MESSAGE_FIELDS = ['turn_id', 'message_id', 'block_id', 'node', 'agent'];
const WHOLE_OF = new Map([
  ['text.delta', 'message.completed'],
  ['reasoning.delta', 'reasoning.completed'],
]);
const BEGINS = new Map([
  ['message.started', 'text.delta'],
  ['reasoning.started', 'reasoning.delta'],
]);
const DELTA_OF = new Map([...WHOLE_OF].map(([delta, whole]) => [whole, delta]));
export const TURN_ENDINGS = new Set(['turn.completed', 'turn.failed', 'turn.cancelled', 'turn.sealed']);

interface OpenText {
  type: string;
  context: JsonObject;
  text: string;
}

/** The texts that deltas have begun and nothing has completed, told apart as the transcript does. */
export class OpenTexts {
  private readonly open = new Map<string, OpenText>();

  grow(event: Outgoing): string {
    const context = messageOf(event);
    const key = event.type + stringifyJson(context);
    const entry = this.open.get(key) ?? { type: event.type, context, text: '' };
    this.open.set(key, entry);
    return (entry.text += asText(event.data.text));
  }

  /** Removes and gives the texts that agree with the event's ids. */
  close(event?: Outgoing, type?: string): OpenText[] {
    const ids = Object.entries(event ? messageOf(event) : {});
    const closed = [...this.open].filter(
      ([, entry]) =>
        (type ?? entry.type) === entry.type &&
        ids.every(([field, id]) => entry.context[field] === undefined || asText(entry.context[field]) === asText(id)),
    );
    for (const [key] of closed) this.open.delete(key);
    return closed.map(([, entry]) => entry);
  }
}

export function messageOf({ context }: Outgoing): JsonObject {
  return given(Object.fromEntries(MESSAGE_FIELDS.map((field) => [field, context?.[field]])));
}

export function wholeText({ data }: Outgoing): string {
  return asText(data.text) || textOfBlocks(data.content);
}

/** An event that was never published, written just before `event`. */
export function implied(event: Outgoing, type: string, data: JsonObject, context = event.context): Outgoing {
  return { ...event, type, data, context, metadata: undefined, source: undefined };
}

/** For clients that read only tokens: a message that had none becomes one. */
export function messagesAsDeltas(): Stage {
  const texts = new OpenTexts();
  return (event) => {
    // Only that there was a delta matters, so its text is not kept.
    if (event.type === 'text.delta') texts.grow({ ...event, data: {} });
    if (event.type !== 'message.completed' || event.source) return [event];
    const text = wholeText(event);
    if (texts.close(event, 'text.delta').length > 0 || !text || event.data.role === 'user') return [];
    return [{ ...implied(event, 'text.delta', { text }), standsFor: event.type }];
  };
}

/** For clients that read whole messages: texts still open when their turn or run ends are completed there. */
export function deltasAsMessages(options: { hasDeltas: boolean }): Stage {
  const texts = new OpenTexts();
  /** An ending's `output` is the answer only where there was no other. */
  const answered = new Set<'turn' | 'run'>();
  return (event) => {
    if (WHOLE_OF.has(event.type)) texts.grow(event);
    if (event.type === 'text.delta') answered.add('turn').add('run');
    if (event.type === 'turn.started') answered.delete('turn');
    const deltaType = DELTA_OF.get(event.type);
    if (deltaType) {
      if (event.data.role === 'user' && !event.source) return [{ ...event, type: 'message.received' }];
      const streamed = texts.close(event, deltaType).map(({ text }) => text);
      const text = wholeText(event) || streamed.join('');
      if (deltaType === 'text.delta' && text) answered.add('turn').add('run');
      if (event.source) return [event];
      return text || event.data.content ? [{ ...event, data: { ...event.data, text } }] : [];
    }
    if (!endingOf(event.type) && !TURN_ENDINGS.has(event.type)) return [event];
    const open = texts.close(endingOf(event.type) ? undefined : event);
    if (event.source) return [event];
    const output = answered.has(endingOf(event.type) ? 'run' : 'turn') ? '' : outputText(event.data.output);
    if (output) open.push({ type: 'text.delta', context: messageOf(event), text: output });
    if (output) answered.add('run');
    const completions = open.map(({ type, context, text }) => ({
      ...implied(event, WHOLE_OF.get(type)!, { text }, context),
      standsFor: options.hasDeltas ? undefined : type,
    }));
    return [...completions, event];
  };
}

/** Adds `data.accumulated` to deltas of text and reasoning. */
export function accumulating(): Stage {
  const texts = new OpenTexts();
  return (event) => {
    if (WHOLE_OF.has(event.type)) return [{ ...event, data: { ...event.data, accumulated: texts.grow(event) } }];
    const closes = DELTA_OF.get(event.type) ?? BEGINS.get(event.type);
    if (closes || TURN_ENDINGS.has(event.type)) texts.close(event, closes);
    return [event];
  };
}

export function outputText(output: unknown): string {
  const text = asText(objectOf(output).text ?? output);
  return text === '{}' ? '' : text;
}
