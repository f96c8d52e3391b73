// Writes each of a graph's messages once, although every stream mode repeats it and the state holds older ones too.
import type { JsonObject } from '#libs/events';
import type { EventWriter } from '../../core/input/event-writer.js';
import { asId, asText } from '../../core/values.js';
import { Answer, type Origin } from './answer.js';
import { textOf, type Message } from './message.js';
import { ToolRuns } from './tool-runs.js';

export class Conversation {
  readonly tools: ToolRuns;
  /** The whole messages that were written or passed over. */
  private readonly seen = new Set<string>();
  /** The answers that the state has not yet shown under their id. */
  private readonly unconfirmed = new Map<unknown, Answer>();

  constructor(private readonly out: EventWriter) {
    this.tools = new ToolRuns(out);
  }

  /** The open answer that a piece belongs to. `task` tells apart those that have no id. */
  answer(id: unknown, origin: () => Origin, task?: unknown): Answer {
    const known = this.unconfirmed.get(id ?? task);
    if (known?.isOpen) return known;
    const answer = new Answer(this.out, this.tools, known ? undefined : id, origin());
    this.unconfirmed.set(id ?? task ?? answer, answer);
    this.out.isWaiting = false;
    return answer;
  }

  /** A whole message. With `inState`, it may be the repetition of a streamed one that had another id, or none. */
  add(message: Message, origin: Origin, inState = false): void {
    const { role, fields } = message;
    const key = keyOf(message);
    if (this.seen.has(key)) return;
    if (inState || role !== 'assistant') this.seen.add(key);
    if (role === 'tool') this.tools.complete(fields.tool_call_id, fields.name, { ...fields, type: 'tool' });
    else if (role === 'assistant') this.addAnswer(fields, origin, inState);
    else if (role === 'user' && !origin.isSubAgent) this.out.emit('message.received', { role, text: textOf(fields) });
  }

  /** The messages of a state or an update. A list that begins with unknown history is new only from its last prompt. */
  addAll(messages: Message[], origin: Origin, isWholeState: boolean): void {
    const [first] = messages;
    if (!first) return;
    const mayBeHistory = isWholeState || first.role === 'user' || first.role === 'other';
    const from = mayBeHistory && !this.seen.has(keyOf(first)) ? lastPrompt(messages) : 0;
    messages.forEach((message, at) => {
      if (at >= from || this.unconfirmed.has(message.fields.id)) this.add(message, origin, true);
      else this.seen.add(keyOf(message));
    });
  }

  /** The state that a graph began with. Only a prompt at its end is news. */
  addInput(messages: Message[], origin: Origin): void {
    const last = messages.at(-1);
    if (last?.role === 'user') this.add(last, origin, true);
    for (const message of messages) this.seen.add(keyOf(message));
  }

  /** Ends the open answers, or with `brokeOff` leaves them unfinished. */
  end(brokeOff: boolean): void {
    for (const answer of this.unconfirmed.values()) {
      if (brokeOff) answer.abandon();
      else answer.end();
    }
  }

  private addAnswer(fields: JsonObject, origin: Origin, inState: boolean): void {
    const id = asId(fields.id);
    const streamed = this.find(id, inState ? textOf(fields) : '');
    const [key, answer] = streamed ?? [id, new Answer(this.out, this.tools, id, origin)];
    if (!streamed) this.out.isWaiting = false;
    answer.endWith(fields);
    if (inState && id !== undefined) this.unconfirmed.delete(key);
    else if (!streamed) this.unconfirmed.set(id ?? answer, answer);
  }

  /** By id, or else by text: some providers' chunks change their id, and a node may return a copy. */
  private find(id: string | undefined, text: string): [unknown, Answer] | undefined {
    const byId = this.unconfirmed.get(id);
    if (byId && (byId.text !== '' || text === '')) return [id, byId];
    const byText = text === '' ? undefined : [...this.unconfirmed].find(([, answer]) => answer.text === text);
    return byText ?? (byId && [id, byId]);
  }
}

function keyOf({ role, fields }: Message): string {
  return asId(fields.id) ?? asText([role, fields.content, fields.tool_call_id ?? null, fields.tool_calls ?? null]);
}

function lastPrompt(messages: Message[]): number {
  return messages.map(({ role }) => role).lastIndexOf('user');
}

/** `path` names the tasks that a message came from, outermost first, each as `node:id`. */
export function originOf(path: readonly unknown[], node?: unknown, model?: unknown): Origin {
  const nodes = path.map((task) => asText(task).split(':')[0]);
  return { node: asId(node) ?? asId(nodes.at(-1)), isSubAgent: nodes.includes('tools'), model };
}
