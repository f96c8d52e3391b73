/** Decides what a run's text and reasoning are, and which message each piece belongs to. */
import type { ContentBlock } from '../event/catalogue.js';
import { isRestates, missingText, type Restates } from './restatement.js';
import { IndexedList } from './indexed-list.js';
import { Pieces } from './pieces.js';
import { isRead, marksAfter, readThrough } from './read-marks.js';
import type { Withdrawal } from './retraction.js';
import type { Channel, FoldedEvent, MessageView, ReadMark, RunView, TextPart } from './run-view.js';
import { stringOf, type Data } from './values.js';

/** These tell apart the texts that are written at the same time. */
const ID_FIELDS = ['turn_id', 'message_id', 'block_id', 'node', 'agent'];

export class Messages {
  readonly #messages: IndexedList<MessageView>;
  readonly #parts: IndexedList<TextPart>;
  readonly #pieces: Pieces;
  /** Whether the view's `text` and `reasoning` lag behind the parts. */
  #isTextStale = false;
  #readMarks: ReadMark[] | undefined;
  /** The latest sequence that a withdrawal may go back to: the start of a step or a turn, or a checkpoint. */
  boundary: number;
  #breaks: RunView['breaks'];

  constructor({ messages, parts, steps, possible_checkpoint = 0, read_marks, breaks }: RunView) {
    this.#readMarks = read_marks;
    this.#breaks = breaks;
    this.boundary = Math.max(steps.at(-1)?.sequence ?? 0, possible_checkpoint);
    const isOpen = ({ done }: MessageView | TextPart): boolean => !done;
    this.#messages = new IndexedList<MessageView>(messages, isOpen, ({ role, context }) =>
      keysOf(sideOf(role), context),
    );
    this.#parts = new IndexedList<TextPart>(parts, isOpen, ({ type, context }) => keysOf(type, context));
    this.#pieces = new Pieces(this.#messages, this.#parts);
  }

  get size(): number {
    return this.#messages.items.length + this.#parts.items.length;
  }

  /** Takes in a delta, or the start or completion of a message or of its reasoning. Tells whether its text was new. */
  add(event: FoldedEvent, data: Data): boolean {
    const { type } = event;
    const context = event.context ?? {};
    const role = type === 'message.received' ? 'user' : stringOf(data.role ?? 'assistant');
    const side = sideOf(role);
    if (type === 'message.completed' && side === 'agent' && isRestates(data.restates))
      return this.#restate(event, data, data.restates);
    const channel = type.startsWith('reasoning') ? 'reasoning' : 'text';
    const isDelta = type.endsWith('.delta');
    const completes = !isDelta && type !== 'message.started';
    const messages = this.#messages;

    const streamed = completes && side === 'agent' ? this.#closeParts(channel, context) : [];
    if (channel === 'reasoning' && streamed.length > 0) {
      for (const at of streamed) this.#endReasoning(at);
      return false;
    }

    const candidates = completes ? agreeing(messages, side, context) : messages.find(exactKey(side, context));
    let at = candidates.at(-1) ?? streamed.at(-1) ?? messages.add(newMessage(event, role));
    if (side === 'user' && messages.items[at]!.sequence === event.sequence) this.breakAt(event.sequence);
    // A whole text repeats its deltas, so it counts only if it had none.
    const isNew = isDelta || (completes && streamed.length === 0);
    const text = isNew && typeof data.text === 'string' ? data.text : '';
    if (text) {
      const open = messages.items[at]!;
      if (side === 'agent' && this.#isBrokenSince(open.sequence, open.context)) {
        messages.close(at, { done: true, thinking: false });
        at = messages.add(newMessage(event, open.role));
      }
      if (side === 'agent') this.#write(channel, at, event, data, completes);
      else messages.update(at, { [channel]: messages.items[at]![channel] + text });
      if (channel === 'reasoning') messages.update(at, { thinking: isDelta });
    }
    if (Array.isArray(data.content)) messages.update(at, { content: data.content as ContentBlock[] });
    if (event.inbox === true) messages.update(at, { read: isRead(this.#readMarks, event.sequence) });
    if (completes && channel === 'text') for (const each of [...candidates, at]) messages.close(each, { done: true });
    return text !== '';
  }

  /** What an agent writes after this sequence stands apart from what it wrote before. With no agent, that goes for all. */
  breakAt(sequence: number, agent?: unknown): void {
    this.#breaks = { ...this.#breaks, [breakKey(agent)]: sequence };
  }

  /** Ends whatever is open and does not name other ids than these. */
  close(ids: Data): void {
    this.#closeParts('text', ids);
    for (const at of this.#closeParts('reasoning', ids)) this.#endReasoning(at);
    for (const side of ['agent', 'user']) {
      for (const at of agreeing(this.#messages, side, ids)) this.#messages.close(at, { done: true });
    }
  }

  /** Takes in an event that may change which messages the agent has read. */
  followReads(event: FoldedEvent): void {
    const before = this.#readMarks;
    const marks = (this.#readMarks = marksAfter(before, event));
    const unchanged = Math.min(readThrough(before), readThrough(marks));
    const messages = this.#messages;
    for (let at = messages.items.length - 1; at >= 0 && messages.items[at]!.sequence > unchanged; at--) {
      const { sequence, read: was } = messages.items[at]!;
      const read = isRead(marks, sequence);
      if (was !== undefined && was !== read) messages.update(at, { read });
    }
  }

  withdraw(withdrawal: Withdrawal): void {
    this.#pieces.withdraw(withdrawal);
    this.#isTextStale = true;
  }

  writeTo(view: RunView): void {
    view.messages = this.#messages.items;
    view.parts = this.#parts.items;
    if (this.#readMarks) view.read_marks = this.#readMarks;
    if (this.#breaks) view.breaks = this.#breaks;
    if (!this.#isTextStale) return;
    this.#isTextStale = false;
    view.text = view.reasoning = '';
    for (const { type, text } of rejoined(view.parts)) view[type] += text;
  }

  /** Adds only what the text lacks: nothing, the rest of the message being streamed, or a message of its own. */
  #restate(event: FoldedEvent, data: Data, restates: Restates): boolean {
    const whole = stringOf(data.text ?? '');
    const last = agreeing(this.#parts, 'text', event.context ?? {}).at(-1);
    const streamed = last === undefined ? undefined : this.#parts.items[last];
    const missing = missingText(
      restates,
      whole,
      this.#endOfText(whole.length),
      streamed ? this.#wholeTextOf(streamed) : '',
    );
    const isAnother = missing !== '' && missing === whole;
    if (streamed && missing && !isAnother)
      this.add({ ...event, type: 'text.delta', context: streamed.context }, { text: missing });
    if (streamed) this.add(event, {});
    if (isAnother) this.add(event, { ...data, restates: undefined });
    return missing !== '';
  }

  #wholeTextOf({ split, text }: TextPart): string {
    return split === undefined ? text : rejoined(this.#parts.items.filter((part) => part.split === split))[0]!.text;
  }

  /** A block is never split, since its writer has said where it begins and ends. */
  #isBrokenSince(sequence: number, { agent, block_id }: Data): boolean {
    const breaks = this.#breaks;
    if (!breaks || block_id != null) return false;
    return sequence < Math.max(breaks[breakKey(undefined)] ?? 0, breaks[breakKey(agent)] ?? 0);
  }

  /** The last parts of the text, with at least that many characters if it has them. */
  #endOfText(length: number): string {
    const parts = this.#parts.items;
    let text = '';
    for (let at = parts.length - 1; at >= 0 && text.trimEnd().length < length; at--)
      if (parts[at]!.type === 'text') text = parts[at]!.text + text;
    return text;
  }

  #write(type: Channel, message: number, { sequence, context }: FoldedEvent, data: Data, isWhole: boolean): void {
    const parts = this.#parts;
    const named = ID_FIELDS.map((field) => [field, context?.[field]]).concat([['tool_call_id', data.tool_call_id]]);
    const ids = Object.fromEntries(named.filter(([, id]) => id != null)) as Data;
    let at = parts.find(exactKey(type, ids))[0];
    let split: number | undefined;
    if (at !== undefined && this.#isBrokenSince(parts.items[at]!.first_sequence, ids)) {
      split = parts.items[at]!.split ?? sequence;
      parts.close(at, { done: true, split });
      at = undefined;
    }
    at ??= parts.add({
      type,
      context: ids,
      text: '',
      first_sequence: sequence,
      last_sequence: sequence,
      message,
      done: false,
      ...(split !== undefined && { split }),
    });
    const piece = { sequence, span_id: context?.span_id, message, text: data.text as string, last_sequence: sequence };
    this.#pieces.write(at, piece, this.boundary);
    this.#isTextStale = true;
    if (isWhole) parts.close(at, { done: true });
  }

  /** Gives the positions of the messages that the closed parts are in. */
  #closeParts(channel: Channel, ids: Data): number[] {
    return agreeing(this.#parts, channel, ids).map((at) => {
      this.#parts.close(at, { done: true });
      return this.#parts.items[at]!.message;
    });
  }

  #endReasoning(message: number): void {
    this.#messages.update(message, { thinking: false });
  }
}

function newMessage({ sequence, context }: FoldedEvent, role: string): MessageView {
  const blank = { text: '', reasoning: '', thinking: false, done: false };
  return { id: `#${sequence}`, role, agent: context?.agent, context: context ?? {}, sequence, ...blank };
}

function breakKey(agent: unknown): string {
  return agent == null ? 'all' : `agent ${stringOf(agent)}`;
}

/** The parts, with each split text whole in the place where it began. */
function rejoined(parts: TextPart[]): Pick<TextPart, 'type' | 'text'>[] {
  const wholes = new Map<number, Pick<TextPart, 'type' | 'text'>>();
  const texts: Pick<TextPart, 'type' | 'text'>[] = [];
  for (const part of parts) {
    const { type, text, split } = part;
    if (split === undefined) texts.push(part);
    else if (wholes.has(split)) wholes.get(split)!.text += text;
    else texts.push(wholes.set(split, { type, text }).get(split)!);
  }
  return texts;
}

function sideOf(role: string): string {
  return role === 'user' ? role : 'agent';
}

/** An item is found by its group alone, by any one of its ids, or by all of them. */
function keysOf(group: string, ids: Data): string[] {
  return [group, ...ID_FIELDS.map((field) => fieldKey(group, field, ids[field])), exactKey(group, ids)];
}

function fieldKey(group: string, field: string, id: unknown): string {
  return id == null ? `${group} without ${field}` : `${group} ${field} ${stringOf(id)}`;
}

function exactKey(group: string, ids: Data): string {
  return key(group, ids.tool_call_id, ...ID_FIELDS.map((field) => ids[field]));
}

function key(...ids: unknown[]): string {
  return JSON.stringify(ids.map((id) => (id == null ? null : stringOf(id))));
}

/** The open items that no id tells from `ids`: what completes a text often names fewer than its deltas did, or more. */
function agreeing<Item extends { context: Data }>(list: IndexedList<Item>, group: string, ids: Data): number[] {
  const named = ID_FIELDS.filter((field) => ids[field] != null);
  // Whatever agrees has each named id or lacks it, so it is enough to look under the id that leaves the fewest.
  const choices = named.map((field) => [fieldKey(group, field, ids[field]), fieldKey(group, field, null)]);
  const countOf = (keys: string[]): number => keys.reduce((count, each) => count + list.count(each), 0);
  const [keys = [group]] = choices.sort((a, b) => countOf(a) - countOf(b));
  const agrees = (other: Data): boolean =>
    named.every((field) => other[field] == null || stringOf(ids[field]) === stringOf(other[field]));
  return keys
    .flatMap((each) => list.find(each))
    .filter((at) => agrees(list.items[at]!.context))
    .sort((a, b) => a - b);
}
