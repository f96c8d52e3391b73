// This module defines the messages that are sent to a running agent, and finds those that follow a cursor.
import { RunfeedError } from '../errors.js';
import { quote } from '../event/names.js';
import type { StoredEvent } from '../event/stored-event.js';
import { isObject, type JsonObject } from '../json/exact-json.js';
import { LIMITS } from '../limits.js';
import type { ReadEvents } from './news.js';
import type { RunState } from './run-state.js';

/** Bounds the time that one check spends searching a long run. */
const READS_PER_PAGE = 16;

/** A sequence, or `unread` for the place that the run's last `inbox.read` names. */
export type InboxCursor = number | 'unread';

export interface InboxPage<Message = StoredEvent> {
  messages: Message[];
  /** The next cursor. It may move although there are no messages. */
  after: number;
  more: boolean;
}

/** The event for a message to the agent. Only its field `inbox` tells it from a `message.received` of the agent's own. */
export function inboxMessage({
  text,
  content,
}: {
  text?: unknown;
  content?: unknown;
}): JsonObject & { type: string; data: JsonObject } {
  if (text != null && typeof text !== 'string') throw invalid(`"text" must be a string; got ${quote(text)}.`);
  const blocks = content == null ? undefined : checkBlocks(content);
  if (!text && !blocks?.length) throw invalid('A message needs a "text" or a "content" that is not empty.');
  const whole = text ?? blocks?.map((block) => (block.type === 'text' ? block.text : '')).join('');
  return { type: 'message.received', data: { role: 'user', text: whole, content: blocks }, inbox: true };
}

export function checkInboxCursor(cursor: unknown): InboxCursor {
  if (cursor === 'unread' || (Number.isSafeInteger(cursor) && (cursor as number) >= 0)) return cursor as InboxCursor;
  throw invalid(`"inbox" must be a sequence or "unread"; got ${quote(cursor)}.`);
}

/** Reads nothing if no message follows the cursor. Throws `history_gone` rather than skip one. */
export async function readInbox(
  state: RunState | undefined,
  cursor: InboxCursor,
  read: ReadEvents,
  limit: number = LIMITS.inboxMessages,
): Promise<InboxPage> {
  const { recent = [], older = 0, read: readThrough = 0 } = state?.inbox ?? {};
  const last = recent.at(-1) ?? 0;
  const messages: StoredEvent[] = [];
  let after = cursor === 'unread' ? readThrough : cursor;
  let size = 0;
  const hasRoom = (): boolean => messages.length < limit && size < LIMITS.inboxCharacters;
  for (let reads = 0; after < last && hasRoom() && reads < READS_PER_PAGE; reads++) {
    // The state says where the recent messages are. Older ones are searched for.
    if (after >= older) after = recent.find((sequence) => sequence > after)! - 1;
    const events = await read(after);
    if (events.length === 0) throw new RunfeedError('history_gone', 'A message to the agent is no longer stored.');
    for (const event of events) {
      if (event.sequence > last || !hasRoom()) break;
      after = event.sequence;
      if (event.type !== 'message.received' || event.envelope.inbox !== true) continue;
      messages.push(event);
      size += event.text.length;
    }
  }
  return { messages, after, more: after < last };
}

function checkBlocks(content: unknown): JsonObject[] {
  if (typeof content === 'string') return content ? [{ type: 'text', text: content }] : [];
  if (!Array.isArray(content))
    throw invalid(`"content" must be a list of blocks, such as {"type":"text","text":"Hi"}; got ${quote(content)}.`);
  return content.map((block: unknown, index) => {
    if (!isObject(block) || typeof block.type !== 'string')
      throw invalid(`Block ${index} of "content" must be an object with a "type"; got ${quote(block)}.`);
    if (block.type === 'text' && typeof block.text !== 'string')
      throw invalid(`Block ${index} of "content" needs a string as its "text"; got ${quote(block.text)}.`);
    return block;
  });
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
