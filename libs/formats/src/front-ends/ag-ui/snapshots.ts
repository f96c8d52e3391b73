// This module finds what an AG-UI `MESSAGES_SNAPSHOT` adds to the run that it is part of.
import type { JsonObject } from '#libs/events';
import type { Meaning } from '../../core/format.js';
import { restatement } from '../../core/restatements.js';
import { argumentsOf } from '../../core/tool-calls.js';
import { asText, given, listOf, objectOf, textOfBlocks } from '../../core/values.js';

/** Of each message, only so many characters are kept to recognise it by. */
const HEAD = 256;
const TYPES = new Map([
  ['assistant', { delta: 'text.delta', whole: 'message.completed' }],
  ['reasoning', { delta: 'reasoning.delta', whole: 'reasoning.completed' }],
]);

interface KnownText {
  role: string;
  head: string;
  length: number;
}

/** Remembers what one body has said, since a snapshot holds the whole conversation again. */
export class Snapshots {
  private readonly texts = new Map<string, KnownText>();
  private readonly calls = new Set<unknown>();
  private readonly results = new Set<unknown>();
  /** The messages that the run was given. */
  private readonly earlier = new Set<unknown>();
  private hasStart = false;

  note({ type, data, context }: Meaning): void {
    if (type === 'run.started') {
      this.hasStart = true;
      for (const { id } of listOf(objectOf(data.input).messages)) this.earlier.add(id);
    } else if (type === 'text.delta') this.grow('assistant', asText(context?.message_id), asText(data.text));
    else if (type === 'reasoning.delta') this.grow('reasoning', asText(context?.message_id), asText(data.text));
    else if (type === 'tool.completed') this.results.add(data.tool_call_id);
    else if (type.startsWith('tool.')) this.calls.add(data.tool_call_id);
  }

  /** The events for what follows the user's last message and was not streamed. */
  news(snapshot: unknown): Meaning[] {
    const all = listOf(snapshot);
    const messages = all
      .slice(all.findLastIndex(({ role }) => role === 'user') + 1)
      .filter(({ id }) => !this.earlier.has(id));
    // An earlier request may have streamed any of it, which only a reader of the whole run can tell.
    if (!this.hasStart) {
      const answers = messages.filter(({ role }) => role === 'assistant').map(({ content }) => textOfBlocks(content));
      return restatement('answer', answers.join(''));
    }
    const ids = new Set(all.map(({ id }) => asText(id)));
    const unlisted = new Set([...this.texts.keys()].filter((id) => !ids.has(id)));
    return messages.flatMap((message) => [...this.newText(message, unlisted), ...this.newCalls(message)]);
  }

  private newText(message: JsonObject, unlisted: Set<string>): Meaning[] {
    const [id, role, text] = [asText(message.id), asText(message.role), textOfBlocks(message.content)];
    const types = TYPES.get(role);
    if (!types || !text) return [];
    const begins = (known: KnownText): boolean => known.role === role && text.startsWith(known.head);
    // Some producers stream a message under one id, and list it under another.
    const streamedAs = this.texts.has(id) ? id : [...unlisted].find((other) => begins(this.texts.get(other)!));
    if (streamedAs === undefined) {
      this.grow(role, id, text);
      return [{ type: types.whole, data: { text }, context: { message_id: id } }];
    }
    unlisted.delete(streamedAs);
    const known = this.texts.get(streamedAs)!;
    const rest = begins(known) ? text.slice(known.length) : '';
    this.grow(role, streamedAs, rest);
    return rest ? [{ type: types.delta, data: { text: rest }, context: { message_id: streamedAs || id } }] : [];
  }

  private newCalls({ role, toolCalls, toolCallId, content }: JsonObject): Meaning[] {
    const news: Meaning[] = listOf(toolCalls)
      .filter(({ id }) => !this.calls.has(id))
      .map(({ id, function: called }) => {
        const { name, arguments: input } = objectOf(called);
        return { type: 'tool.started', data: given({ tool_call_id: id, name, arguments: argumentsOf(asText(input)) }) };
      });
    if (role === 'tool' && !this.results.has(toolCallId))
      news.push({ type: 'tool.completed', data: given({ tool_call_id: toolCallId, result: content }) });
    for (const meaning of news) this.note(meaning);
    return news;
  }

  private grow(role: string, id: string, text: string): void {
    if (!text) return;
    const { head = '', length = 0 } = this.texts.get(id) ?? {};
    this.texts.set(id, { role, head: head + text.slice(0, HEAD - head.length), length: length + text.length });
  }
}
