/** Reads one page of a chat's messages, from no more runs than that takes. */
import pLimit from 'p-limit';
import { hasCode } from '#libs/events';
import type { ChatRun, ChatRunQuery } from '#libs/store';
import { comparePositions, type ChatPosition } from './chat-cursor.js';
import { messagesOf, type ChatMessage, type LoadedRun } from './conversation.js';
import type { RunMessages } from './run-messages.js';

/** A page stops growing at this size, but always has a message if there is one. */
const PAGE_BYTES = 4 * 1024 * 1024;
/** So many runs on each side of a page are read too, since they may have begun its messages or continue them. */
const MARGIN = 3;
const RUNS_PER_QUERY = 32;
/** Bounds the work for a chat whose runs have few messages. */
const RUNS_PER_PAGE = 1_000;
const CONCURRENT_RUNS = 8;

type Direction = ChatRunQuery['direction'];
type FindRuns = (query: Pick<ChatRunQuery, 'direction' | 'from' | 'inclusive' | 'limit'>) => Promise<ChatRun[]>;

export interface PageRequest {
  direction: Direction;
  /** Without it, the page is at the chat's beginning or end. */
  cursor?: ChatPosition;
  limit: number;
}

export interface ChatPage {
  /** Oldest first. */
  messages: ChatMessage[];
  /** Where to go on in the same direction, if there is more. */
  next?: ChatPosition;
}

/** Serves one request. It widens a window of consecutive runs until the window holds the page and its margins. */
export class ChatPager {
  private readonly runs: LoadedRun[] = [];
  private readonly exhausted = { older: false, newer: false };

  constructor(
    private readonly findRuns: FindRuns,
    private readonly runMessages: RunMessages,
    private readonly request: PageRequest,
  ) {}

  async read(): Promise<ChatPage> {
    const { direction, cursor, limit } = this.request;
    const behind = direction === 'newer' ? 'older' : 'newer';
    this.exhausted[behind] = !cursor;
    // A run usually has a question and an answer.
    await this.widen(direction, Math.min(Math.ceil(limit / 2) + MARGIN, RUNS_PER_QUERY), true);
    await this.widen(behind, MARGIN);
    for (;;) {
      const { messages, hasMore } = this.select();
      const last = messages.at(direction === 'newer' ? -1 : 0);
      const wanted = !hasMore && !this.exhausted[direction] ? direction : this.shortMargin(messages);
      if (!wanted) return { messages, next: hasMore ? last : undefined };
      if (this.runs.length >= RUNS_PER_PAGE) return { messages, next: last ?? this.edge(direction) };
      await this.widen(wanted, hasMore ? MARGIN : RUNS_PER_QUERY);
    }
  }

  /** The page as far as the window shows it. */
  private select(): { messages: ChatMessage[]; hasMore: boolean } {
    const { direction, cursor, limit } = this.request;
    const sign = direction === 'newer' ? 1 : -1;
    const beyond = messagesOf(this.runs).filter((message) => !cursor || sign * comparePositions(message, cursor) > 0);
    if (sign < 0) beyond.reverse();
    const messages: ChatMessage[] = [];
    let bytes = 0;
    for (const message of beyond.slice(0, limit)) {
      for (const contribution of message.contributions) bytes += contribution.bytes;
      if (bytes > PAGE_BYTES && messages.length > 0) break;
      messages.push(message);
    }
    return { messages: sign < 0 ? messages.reverse() : messages, hasMore: beyond.length > messages.length };
  }

  private shortMargin(messages: ChatMessage[]): Direction | undefined {
    const { runs, exhausted } = this;
    if (!exhausted.older && messages.some(({ firstRun }) => firstRun < MARGIN)) return 'older';
    if (!exhausted.newer && messages.some(({ lastRun }) => lastRun >= runs.length - MARGIN)) return 'newer';
    return undefined;
  }

  /** The place just inside one end of the window. */
  private edge(direction: Direction): ChatPosition | undefined {
    const run = this.runs.at(direction === 'newer' ? -1 : 0)?.run;
    return run && { run, sequence: direction === 'newer' ? run.last_sequence : 0 };
  }

  private async widen(direction: Direction, limit: number, inclusive = false): Promise<void> {
    if (this.exhausted[direction]) return;
    const from = (this.edge(direction) ?? this.request.cursor)?.run;
    const found = await this.findRuns({ direction, from, inclusive, limit });
    this.exhausted[direction] = found.length < limit;
    const loaded = await pLimit(CONCURRENT_RUNS).map(found, (run) => this.load(run));
    if (direction === 'newer') this.runs.push(...loaded);
    else this.runs.unshift(...loaded.reverse());
  }

  private async load(run: ChatRun): Promise<LoadedRun> {
    try {
      return { run, contributions: await this.runMessages.outlines(run) };
    } catch (error) {
      if (!hasCode(error, 'history_gone')) throw error;
      // Only a run that was deleted meanwhile may be left out.
      const [still] = await this.findRuns({ direction: 'newer', from: run, inclusive: true, limit: 1 });
      if (still?.run_id === run.run_id) throw error;
      return { run, contributions: [] };
    }
  }
}
