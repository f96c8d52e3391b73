/** Joins what consecutive runs say into a chat's messages, each of which appears once. */
import type { ChatRun } from '#libs/store';
import type { ChatPosition } from './chat-cursor.js';
import type { Outline } from './run-messages.js';

export interface LoadedRun {
  run: ChatRun;
  contributions: Outline[];
}

export interface ChatMessage extends ChatPosition {
  id: string;
  role: string;
  contributions: Outline[];
  /** The places, among the runs given, of the first and the last one that wrote it. */
  firstRun: number;
  lastRun: number;
  /** The last run that wrote it. */
  writer: ChatRun;
}

export function messagesOf(runs: readonly LoadedRun[]): ChatMessage[] {
  const messages: ChatMessage[] = [];
  const byId = new Map<string, ChatMessage>();
  runs.forEach(({ run, contributions }, at) => {
    for (const contribution of contributions) {
      const { id, role, sequence } = contribution;
      const key = keyOf(contribution);
      let message = contribution.continues ? messages.findLast((each) => each.role === role) : byId.get(key);
      if (!message) {
        message = { id, role, run, sequence, contributions: [], firstRun: at, lastRun: at, writer: run };
        messages.push(message);
        byId.set(key, message);
      } else if (role === 'user' && message.lastRun < at && answersAgain(contributions, byId, message)) {
        const superseded = messages.splice(messages.indexOf(message) + 1);
        for (const each of superseded) {
          if (each.firstRun === at) messages.push(each);
          else byId.delete(keyOf(each));
        }
      }
      message.contributions.push(contribution);
      Object.assign(message, { lastRun: at, writer: run });
    }
  });
  return messages.filter(({ contributions }) => contributions.some(({ isBlank }) => !isBlank));
}

function keyOf({ role, id }: { role: string; id: string }): string {
  return `${role} ${id}`;
}

/**
 * A run that repeats a user's message regenerates its answer, and the chat client drops all that followed it.
 * That is not so if the run also names a later message, as when it continues the answer.
 */
function answersAgain(said: Outline[], known: Map<string, ChatMessage>, repeated: ChatMessage): boolean {
  return !said.some((contribution) => {
    const other = known.get(keyOf(contribution));
    if (!other) return contribution.continues === true;
    return (other.firstRun - repeated.firstRun || other.sequence - repeated.sequence) > 0;
  });
}
