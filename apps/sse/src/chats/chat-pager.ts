/** Reads one page of a chat's messages, from no more runs than that takes. */
import { comparePositions, type ChatPosition } from './chat-cursor.js';
import type { ChatMessage } from './conversation.js';
import type { RunMessages } from './run-messages.js';
import { RunWindow, type Direction, type FindRuns } from './run-window.js';

/** A page stops growing at this size, but always has a message if there is one. */
const PAGE_BYTES = 4 * 1024 * 1024;
/** So many runs on each side of a page are read too, since they may have begun its messages or continue them. */
const MARGIN = 3;
const RUNS_PER_QUERY = 32;
/** Bounds the work for a chat whose runs have few messages. */
const RUNS_PER_PAGE = 1_000;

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

/** Serves one request. It widens a window of runs until the window holds the page and its margins. */
export class ChatPager {
  private readonly window: RunWindow;

  constructor(
    findRuns: FindRuns,
    runMessages: Pick<RunMessages, 'outlines'>,
    private readonly request: PageRequest,
  ) {
    this.window = new RunWindow(findRuns, runMessages, request.cursor?.run);
  }

  async read(): Promise<ChatPage> {
    const { direction, cursor, limit } = this.request;
    const behind = direction === 'newer' ? 'older' : 'newer';
    this.window.exhausted[behind] = !cursor;
    // A run usually has a question and an answer.
    await this.window.widen(direction, Math.min(Math.ceil(limit / 2) + MARGIN, RUNS_PER_QUERY), true);
    await this.window.widen(behind, MARGIN);
    for (;;) {
      await this.window.readMessages();
      const { messages, hasMore } = this.select();
      const last = messages.at(direction === 'newer' ? -1 : 0);
      const wanted = !hasMore && !this.window.exhausted[direction] ? direction : this.shortMargin(messages);
      if (!wanted) return { messages, next: hasMore ? last : undefined };
      if (this.window.size >= RUNS_PER_PAGE) return { messages, next: last ?? this.edge(direction) };
      await this.window.widen(wanted, hasMore ? MARGIN : RUNS_PER_QUERY);
    }
  }

  /** The page as far as the window shows it. */
  private select(): { messages: ChatMessage[]; hasMore: boolean } {
    const { direction, cursor, limit } = this.request;
    const sign = direction === 'newer' ? 1 : -1;
    const beyond = this.window.messages.filter((message) => !cursor || sign * comparePositions(message, cursor) > 0);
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
    const { window } = this;
    return (['older', 'newer'] as const).find(
      (side) => !window.exhausted[side] && messages.some((message) => window.margin(message, side) < MARGIN),
    );
  }

  /** The place just inside one end of the window. */
  private edge(direction: Direction): ChatPosition | undefined {
    const run = this.window.edges[direction];
    return run && { run, sequence: direction === 'newer' ? run.last_sequence : 0 };
  }
}
