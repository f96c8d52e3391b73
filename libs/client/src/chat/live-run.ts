/** This module adds what a running run says to the stored messages of its chat, so that they grow word by word. */
import { emptyRun, type RunEvent, type RunView, type TextPart } from '#libs/events';
import { reduceWith } from '../reduce.js';
import type { ChatMessage, ChatOptions } from './types.js';

const CHANGES_MESSAGES =
  /^(message\.received|inbox\.read|step\.retracted|turn\.|run\.(resumed|completed|failed|cancelled)$)/;
const MAY_BEGIN_ANSWER = /^(message\.received|turn\.started)$/;

/** The server alone decides which messages there are. This only continues the run's latest answer. */
export class LiveRun {
  view: RunView = emptyRun;
  /** The run as far as its stored answer goes, and the events since. */
  #stored: RunView = emptyRun;
  #since: RunEvent[] = [];
  #lastBoundary = 0;

  constructor(
    readonly runId: string,
    private readonly parse?: ChatOptions['parse'],
  ) {}

  /** Returns whether the stored messages should be read again. */
  add(given: RunEvent[]): boolean {
    const before = this.view;
    const events = given.filter(({ sequence }) => sequence > before.sequence);
    this.view = reduceWith(before, events, this.parse);
    for (const event of events) {
      this.#since.push(event);
      if (MAY_BEGIN_ANSWER.test(event.type)) this.#lastBoundary = event.sequence;
    }
    return this.view.parts.length !== before.parts.length || events.some(({ type }) => CHANGES_MESSAGES.test(type));
  }

  addTo(messages: ChatMessage[]): ChatMessage[] {
    const { runId: run_id } = this;
    const at = messages.findLastIndex((message) => message.run_id === run_id && message.role === 'assistant');
    const answer = messages[at];
    if (!answer) {
      const { text } = this.view;
      return text ? [...messages, { id: run_id, run_id, run_status: 'running', role: 'assistant', text }] : messages;
    }
    const added = answer.run_sequence === undefined ? '' : this.#textAfter(answer.run_sequence);
    if (!added) return messages;
    const texts = answer.texts?.with(-1, answer.texts.at(-1) + added);
    return messages.with(at, { ...answer, text: answer.text + added, ...(texts && { texts }) });
  }

  #textAfter(sequence: number): string {
    const later = this.#since.findIndex((event) => event.sequence > sequence);
    this.#stored = reduceWith(this.#stored, this.#since.splice(0, later < 0 ? Infinity : later));
    const { parts, text: stored } = this.#stored;
    // In a session a new part may belong to the next answer, so it waits for the server to place it.
    const mayBeNextAnswer = this.#lastBoundary > (parts.at(-1)?.first_sequence ?? Infinity);
    const text = mayBeNextAnswer ? textOf(this.view.parts.slice(0, parts.length)) : this.view.text;
    return text.startsWith(stored) ? text.slice(stored.length) : '';
  }
}

function textOf(parts: readonly TextPart[]): string {
  return parts.map(({ type, text }) => (type === 'text' ? text : '')).join('');
}
