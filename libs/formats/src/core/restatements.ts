/** Follows a run's text, so that an answer which its system gives in several places is passed on once. */
import { isRestates, isWithdrawal, missingText, type EventContext, type Restates } from '#libs/events';
import type { Meaning, Outgoing } from './format.js';
import { implied } from './texts.js';
import { asText, objectOf, without } from './values.js';

/** No event is longer, so no restatement reaches further back. */
const REMEMBERED_CHARACTERS = 1024 * 1024;
const ANSWER_FIELDS = ['answer', 'response', 'text', 'content', 'output', 'result'];

/** The message that a record implies by holding `text`; none if that is no text. */
export function restatement(restates: Restates, text: unknown): Meaning[] {
  return typeof text === 'string' && text.trim() ? [{ type: 'message.completed', data: { text, restates } }] : [];
}

/** Likewise for a run's output, which is a text or an object that may hold one. */
export function restatedOutput(output: unknown): Meaning[] {
  const field = ANSWER_FIELDS.find((name) => typeof objectOf(output)[name] === 'string');
  return restatement(field === 'answer' ? 'answer' : 'output', field ? objectOf(output)[field] : output);
}

export class Restatements {
  private text = '';
  /** The deltas since the last whole message, and where they belong. */
  private streamed = '';
  private context: EventContext | undefined;
  /** How many characters the latest step has added. */
  private inStep = 0;
  private sinceCheckpoint = 0;

  /** Notes an event, and gives what it adds to the text. */
  add({ type, data, context }: Meaning): string {
    if (isWithdrawal(type)) this.withdraw(type === 'run.resumed' ? this.sinceCheckpoint : this.inStep);
    if (type === 'step.started') this.inStep = 0;
    if (type === 'checkpoint') this.sinceCheckpoint = 0;
    const isDelta = type === 'text.delta';
    if (!isDelta && (type !== 'message.completed' || data.role === 'user')) return '';
    let added = asText(data.text);
    if (isRestates(data.restates)) added = missingText(data.restates, added, this.text, this.streamed);
    else if (!isDelta && this.streamed) added = '';
    this.text = recent(this.text + added);
    this.streamed = isDelta ? recent(this.streamed + added) : '';
    this.inStep += added.length;
    this.sinceCheckpoint += added.length;
    this.context = context;
    return added;
  }

  /** Whether a restatement would add nothing. */
  repeats({ data }: Meaning): boolean {
    return isRestates(data.restates) && !missingText(data.restates, asText(data.text), this.text, this.streamed);
  }

  /** Puts ordinary deltas and messages in the place of a restatement, for the stages that know only those. */
  resolve(event: Outgoing): Outgoing[] {
    const { streamed, context } = this;
    const added = this.add(event);
    if (event.source || event.type !== 'message.completed' || !isRestates(event.data.restates)) return [event];
    const text = asText(event.data.text);
    const whole = { ...event, data: without(event.data, 'restates') };
    if (!streamed) return added ? [whole] : [];
    if (streamed + added === text)
      return added ? [implied(event, 'text.delta', { text: added }, context), whole] : [whole];
    return [implied(event, event.type, {}), ...(added ? [whole] : [])];
  }

  private withdraw(characters: number): void {
    if (characters === 0) return;
    [this.text, this.streamed] = [this.text.slice(0, -characters), this.streamed.slice(0, -characters)];
    this.inStep = Math.max(this.inStep - characters, 0);
    this.sinceCheckpoint = Math.max(this.sinceCheckpoint - characters, 0);
  }
}

function recent(text: string): string {
  return text.length > 2 * REMEMBERED_CHARACTERS ? text.slice(-REMEMBERED_CHARACTERS) : text;
}
