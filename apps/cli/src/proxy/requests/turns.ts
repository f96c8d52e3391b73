import { createHash } from 'node:crypto';
import type { Entry, Input } from './entries.js';

/** An input, with hashes that identify it by more and more of what came before it. */
export interface HashedInput {
  input: Input;
  /** The index of its message in the request. */
  message: number;
  /** The input alone. */
  content: string;
  /** With the model's reply that it follows, if there is one. */
  withReply: string;
  /** With that reply, and the last input of the turn before. */
  withPrevious: string;
  /** With the whole conversation up to it. */
  withAll: string;
}

/** The inputs between two replies of the model. It has at least one. */
export type Turn = HashedInput[];

export function turnsOf(messages: Entry[][]): Turn[] {
  const turns: Turn[] = [];
  let turn: Turn = [];
  let reply = '';
  let withAll = '';
  let copies = new Map<string, number>();
  for (const [message, entries] of messages.entries()) {
    for (const entry of entries) {
      const content = hash(entry);
      withAll = hash([withAll, content]);
      if (entry.kind === 'reply') {
        if (turn.length > 0) {
          turns.push(turn);
          turn = [];
          reply = '';
          copies = new Map();
        }
        reply = hash([reply, content]);
        continue;
      }
      // Parallel calls without ids may have equal results.
      const copy = copies.get(content) ?? 0;
      copies.set(content, copy + 1);
      const withReply = reply || copy ? hash([reply, content, copy]) : content;
      const withPrevious = hash([turns.at(-1)?.at(-1)?.content, withReply]);
      const input = { input: entry, message, content, withReply, withPrevious, withAll };
      turn.push(input);
    }
  }
  return turn.length > 0 ? [...turns, turn] : turns;
}

export function hash(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest().toString('base64', 0, 15);
}
