/** Reads the inbox pages of one request for checks, within a budget that all its runs share. */
import {
  LIMITS,
  readInbox,
  RunfeedError,
  type InboxCursor,
  type InboxPage,
  type ReadEvents,
  type RunState,
} from '#libs/events';
import { problemOf } from '../http/respond.js';

/** Each read under way may overshoot the budget by a page. */
const READS_AT_ONCE = 8;

export class InboxPages {
  private charactersLeft: number = LIMITS.inboxCharactersPerRequest;
  /** The latest reads, oldest first. A new one waits for the oldest. */
  private readonly reads: Promise<unknown>[] = [];

  /** Never rejects: an inbox that cannot be read must not keep an ending or an answer from the agent. */
  async json(state: RunState | undefined, cursor: InboxCursor, read: ReadEvents): Promise<string> {
    const empty = await readInbox(state, cursor, read, 0);
    if (!empty.more) return pageJson(empty);
    const turn = this.reads.length < READS_AT_ONCE ? undefined : this.reads.shift();
    const json = (async () => {
      await turn;
      const page = pageJson(this.charactersLeft > 0 ? await readInbox(state, cursor, read) : empty);
      this.charactersLeft -= page.length;
      return page;
    })().catch(errorJson);
    this.reads.push(json);
    return json;
  }
}

function pageJson({ messages, after, more }: InboxPage): string {
  return `{"messages":[${messages.map(({ json }) => json).join(',')}],"after":${after},"more":${more}}`;
}

function errorJson(error: unknown): string {
  const problem = error instanceof RunfeedError ? error : new RunfeedError('unavailable', 'The inbox cannot be read.');
  return JSON.stringify({ error: problemOf(problem) });
}
