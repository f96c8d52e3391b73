// This module folds a run's events into the text that search covers: the messages and errors that were not withdrawn.
import { eventsWithdrawnBy, isObject, isWithdrawal, RunFold, SPAN_TYPES, type JsonObject } from '#libs/events';
import type { Envelope } from '#libs/events';
import { queryableText } from '../queryable.js';

/** In characters. Of a longer text, half of this is kept from each end. */
const LONGEST_TEXT = 10_000_000;
const INSTRUCTION_ROLES: unknown[] = ['system', 'developer'];

/** Postgres reads these two patterns too. */
export const MESSAGE_TYPES = /^message\.(started|received|completed)$/;
export const ERROR_TYPES = /[._]failed$|^error\.reported$/;

export type ReadEvent = Pick<Envelope, 'sequence' | 'type' | 'context'> & { data: unknown };

export class SearchableText {
  readonly #fold = new RunFold(JSON.parse);
  #errors: (ReadEvent & { text: string })[] = [];

  static needs(type: string): boolean {
    if (type.endsWith('.delta')) return type === 'text.delta';
    return type === 'checkpoint' || [MESSAGE_TYPES, ERROR_TYPES, SPAN_TYPES].some((types) => types.test(type));
  }

  add({ sequence, type, context, data: given }: ReadEvent): void {
    const data = isObject(given) ? given : {};
    const event = { sequence, type, context, timestamp: '', data: essentialsOf(type, data) };
    const withdrawn = isWithdrawal(type) && eventsWithdrawnBy(event, this.#fold);
    // The failure of an attempt is no output of that attempt.
    if (withdrawn)
      this.#errors = this.#errors.filter((error) => error.type.startsWith('run.') || !withdrawn.covers(error));
    if (ERROR_TYPES.test(type)) this.#errors.push({ ...event, text: errorText(data.error ?? given) });
    this.#fold.add(event);
  }

  /** A line for each message and error, in order. */
  text(): string {
    const { messages, parts } = this.#fold.view();
    const answers = parts
      .filter(({ type, message }) => type === 'text' && !INSTRUCTION_ROLES.includes(messages[message]?.role))
      .map(({ first_sequence, text }) => ({ sequence: first_sequence, text }));
    const whole = [...messages.filter(({ role }) => role === 'user'), ...answers, ...this.#errors]
      .sort((a, b) => a.sequence - b.sequence)
      .map(({ text }) => text)
      .join('\n');
    const half = LONGEST_TEXT / 2;
    return queryableText(whole.length <= LONGEST_TEXT ? whole : `${whole.slice(0, half)}\n${whole.slice(-half)}`);
  }
}

/** Spans only decide where texts end and what is withdrawn, so their inputs and results are left out. */
function essentialsOf(type: string, data: JsonObject): JsonObject {
  if (type === 'text.delta') return data;
  const { role, restates, tool_call_id, name, agent, outermost, checkpoint_sequence } = data;
  if (MESSAGE_TYPES.test(type)) return { role, restates, text: messageText(data) };
  return { tool_call_id, name, agent, outermost, checkpoint_sequence };
}

/** A message of the AI SDK has `parts`, and those of most other SDKs `content`. */
function messageText({ text, content, parts }: JsonObject): string {
  const blocks = [content, parts].flat().map((block) => (isObject(block) && isText(block) ? block.text : block));
  return typeof text === 'string' && text ? text : blocks.filter((block) => typeof block === 'string').join('\n');
}

function isText({ type = 'text' }: JsonObject): boolean {
  return type === 'text' || type === 'input_text' || type === 'output_text';
}

function errorText(error: unknown): string {
  const fields = isObject(error) ? [error.name, error.code, error.message] : [error];
  return fields.filter((field) => typeof field === 'string' || typeof field === 'number').join(': ');
}
