/** Joins what runs say into a chat's messages, each of which appears once. */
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
  /** The place of `run`, which is `firstRun` unless the message has moved down. */
  standsIn: number;
  /** The last run that wrote it. */
  writer: ChatRun;
}

/** Where a message stands among the others. */
type Place = Pick<ChatMessage, 'standsIn' | 'sequence'>;

export interface Conversation {
  messages: ChatMessage[];
  /** The places of a message's first run and of one that edits it. The runs between them have nothing to show. */
  edits: [original: number, edit: number][];
}

export function conversationOf(runs: readonly LoadedRun[]): Conversation {
  const edits: Conversation['edits'] = [];
  const messages: ChatMessage[] = [];
  const byId = new Map<string, ChatMessage>();
  runs.forEach(({ run, contributions }, at) => {
    let latest = latestNamed(contributions, byId);
    for (const contribution of contributions.toSorted((a, b) => positionOf(a) - positionOf(b))) {
      const { id, role, answers } = contribution;
      const sequence = positionOf(contribution);
      const key = keyOf(contribution);
      let message = contribution.continues ? messages.findLast((each) => each.role === role) : byId.get(key);
      if (!message) {
        message = { id, role, run, sequence, contributions: [], standsIn: at, firstRun: at, lastRun: at, writer: run };
        messages.push(message);
        byId.set(key, message);
        latest = message;
      } else if (role === 'user' && message.lastRun < at && !isAfter(latest, message)) {
        // A run that repeats a user's message regenerates its answer, and the chat client drops all that followed it.
        // That is not so if the run also names a later message, as when it continues the answer.
        const superseded = messages.splice(messages.lastIndexOf(message) + 1);
        edits.push([message.firstRun, at]);
        for (const each of superseded) byId.delete(keyOf(each));
        if (superseded.length > 0) latest = latestNamed(contributions, byId);
      } else if (answers && isAfter({ standsIn: at, sequence: answers }, message)) {
        messages.push(...messages.splice(messages.lastIndexOf(message), 1));
        latest = Object.assign(message, { run, standsIn: at, sequence });
      }
      message.contributions.push(contribution);
      Object.assign(message, { lastRun: at, writer: run });
    }
  });
  return { messages: messages.filter(({ contributions }) => contributions.some(({ isBlank }) => !isBlank)), edits };
}

/** A message stands where it began, except that an answer follows the messages that the agent read while writing it. */
function positionOf({ sequence, answers = 0 }: Outline): number {
  return Math.max(sequence, answers + 0.5);
}

function keyOf({ role, id }: { role: string; id: string }): string {
  return `${role} ${id}`;
}

/** The place of the latest known message that a run names. To continue one without naming it counts as later than all. */
function latestNamed(said: Outline[], known: Map<string, ChatMessage>): Place {
  let latest: Place = { standsIn: -1, sequence: 0 };
  for (const contribution of said) {
    const named = known.get(keyOf(contribution));
    if (!named && contribution.continues) return { standsIn: Infinity, sequence: 0 };
    if (named && isAfter(named, latest)) latest = named;
  }
  return latest;
}

function isAfter(a: Place, b: Place): boolean {
  return (a.standsIn - b.standsIn || a.sequence - b.sequence) > 0;
}
