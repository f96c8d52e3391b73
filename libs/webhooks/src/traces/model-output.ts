// This module gathers what a model puts out, since the `llm.generation` that ends a call has neither its start nor its text.
import { appended, contentOf } from './attributes.js';

/** An agent that reports no calls would otherwise gather every message. */
const MOST_MESSAGES = 16;

export interface Gathered {
  start: number;
  text?: string;
}

/** The messages of one scope that no call has been reported for yet. */
export class ModelOutput {
  private readonly messages = new Map<unknown, Gathered>();

  /** Notes a sign of a message, and gives its text so far. */
  add(messageId: unknown, time: number, text: { piece?: unknown; whole?: unknown }): string | undefined {
    const message = this.messages.get(messageId) ?? { start: time };
    this.messages.set(messageId, message);
    if (this.messages.size > MOST_MESSAGES) this.messages.delete(this.messages.keys().next().value);
    if (text.piece) message.text = appended(message.text, text.piece);
    if (text.whole) message.text = contentOf(text.whole);
    return message.text;
  }

  /** Removes and gives the output of a call: that of its message if it names one, and else all. */
  take(messageId: unknown): Gathered | undefined {
    const ids = messageId === undefined ? [...this.messages.keys()] : [undefined, messageId];
    const taken = ids.flatMap((id) => this.messages.get(id) ?? []);
    for (const id of ids) this.messages.delete(id);
    if (taken.length === 0) return undefined;
    const texts = taken.flatMap(({ text }) => text ?? []);
    return { start: Math.min(...taken.map(({ start }) => start)), text: contentOf(texts.join('\n\n')) };
  }

  /** In characters. */
  get size(): number {
    return [...this.messages.values()].reduce((sum, { text = '' }) => sum + text.length, 0);
  }
}
