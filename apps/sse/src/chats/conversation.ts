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
  /** The last run that wrote it. */
  writer: ChatRun;
}

/** Where a message began, which orders it among the others. */
type Start = Pick<ChatMessage, 'firstRun' | 'sequence'>;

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
    for (const contribution of contributions) {
      const { id, role, sequence } = contribution;
      const key = keyOf(contribution);
      let message = contribution.continues ? messages.findLast((each) => each.role === role) : byId.get(key);
      if (!message) {
        message = { id, role, run, sequence, contributions: [], firstRun: at, lastRun: at, writer: run };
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
      }
      message.contributions.push(contribution);
      Object.assign(message, { lastRun: at, writer: run });
    }
  });
  return { messages: messages.filter(({ contributions }) => contributions.some(({ isBlank }) => !isBlank)), edits };
}

function keyOf({ role, id }: { role: string; id: string }): string {
  return `${role} ${id}`;
}

/** The start of the latest known message that a run names. To continue one without naming it counts as later than all. */
function latestNamed(said: Outline[], known: Map<string, ChatMessage>): Start {
  let latest: Start = { firstRun: -1, sequence: 0 };
  for (const contribution of said) {
    const named = known.get(keyOf(contribution));
    if (!named && contribution.continues) return { firstRun: Infinity, sequence: 0 };
    if (named && isAfter(named, latest)) latest = named;
  }
  return latest;
}

function isAfter(a: Start, b: Start): boolean {
  return (a.firstRun - b.firstRun || a.sequence - b.sequence) > 0;
}
