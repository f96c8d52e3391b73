// This module holds the messages that were sent to a run until its agent takes them. The `InboxFetcher` brings them.
import {
  LIMITS,
  RunfeedError,
  stringifyValues,
  type ContentBlock,
  type Envelope,
  type InboxCursor,
  type InboxPage,
} from '#libs/events';

export interface InboxMessage {
  /** The id, sequence and timestamp are those of the stored `message.received`. */
  id: string;
  sequence: number;
  timestamp: string;
  role: 'user';
  /** As sent, or else the text blocks of `content` joined. */
  text: string;
  content?: ContentBlock[];
}

/** The messages to a run's agent. Each is given out once and in order. Iteration ends when the run does. */
export interface Inbox extends AsyncIterable<InboxMessage> {
  /**
   * Gives the messages that have reached this process, at once. Awaiting the result asks the server as well, and so
   * also gives those that were still on their way.
   */
  take(): InboxMessage[] & PromiseLike<InboxMessage[]>;
}

/** What an inbox needs of its run. */
export interface InboxSource {
  /** Has the run checked soon. Resolves when a check that began after this call is over, or listening has stopped. */
  check(): Promise<void>;
  /** Keeps the process alive for the wait. */
  wait(arrival: Promise<void>): Promise<void>;
  onTaken(sequence: number): void;
}

export class InboxBuffer implements Inbox {
  private readonly waiting: { message: InboxMessage; size: number }[] = [];
  private size = 0;
  private after: InboxCursor = 'unread';
  private hasMore = false;
  /** Counts the pages that came, by which a failed check is told from one that found nothing. */
  private pages = 0;
  private isEnded = false;
  private failure: RunfeedError | undefined;
  private readonly readers: (() => void)[] = [];

  constructor(private readonly source: InboxSource) {}

  /** Where the next check should read. Nothing while the buffer is full: further messages wait in the log. */
  get cursor(): InboxCursor | undefined {
    const isFull = this.waiting.length >= LIMITS.inboxMessages || this.size >= LIMITS.inboxCharacters;
    return isFull || this.isEnded ? undefined : this.after;
  }

  /** Whether the log is known to hold messages that have not been fetched. */
  get isBehind(): boolean {
    return this.hasMore && !this.isEnded;
  }

  /** Takes the outcome of a check that read from `cursor`. */
  add(page: InboxPage<Envelope> | RunfeedError): void {
    if (page instanceof RunfeedError) return page.temporary ? void (this.hasMore = true) : this.end(page);
    for (const event of page.messages) {
      if (this.after !== 'unread' && event.sequence <= this.after) continue;
      const message = toMessage(event);
      const size = stringifyValues(message).length;
      this.waiting.push({ message, size });
      this.size += size;
    }
    this.after = this.after === 'unread' ? page.after : Math.max(this.after, page.after);
    this.hasMore = page.more;
    this.pages++;
    this.wakeReaders();
  }

  /** What has arrived can still be taken. A `failure` is thrown after that. */
  end(failure?: RunfeedError): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.failure = failure;
    this.wakeReaders();
  }

  take(): InboxMessage[] & PromiseLike<InboxMessage[]> {
    if (this.failure && this.waiting.length === 0) throw this.failure;
    const arrived = this.remove(Infinity);
    let all: Promise<InboxMessage[]> | undefined;
    const then: PromiseLike<InboxMessage[]>['then'] = (...handlers) =>
      (all ??= this.takeRest([...arrived])).then(...handlers);
    return Object.defineProperty(arrived, 'then', { value: then }) as ReturnType<Inbox['take']>;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<InboxMessage> {
    for (;;) {
      const [message] = this.remove(1);
      if (message) yield message;
      else if (this.failure) throw this.failure;
      else if (this.isEnded) return;
      else await this.source.wait(new Promise((resolve) => this.readers.push(resolve)));
    }
  }

  /** An outage does not hold the agent up: what could not be fetched comes with a later call. */
  private async takeRest(taken: InboxMessage[]): Promise<InboxMessage[]> {
    for (let isDone = false; !isDone;) {
      const { pages } = this;
      await this.source.wait(this.source.check());
      isDone = this.pages === pages ? this.waiting.length === 0 : !this.isBehind;
      taken.push(...this.remove(Infinity));
    }
    if (this.failure && taken.length === 0) throw this.failure;
    return taken;
  }

  private remove(count: number): InboxMessage[] {
    const wasFull = this.cursor === undefined;
    const removed = this.waiting.splice(0, count);
    if (removed.length === 0) return [];
    for (const { size } of removed) this.size -= size;
    this.source.onTaken(removed.at(-1)!.message.sequence);
    if (wasFull && this.cursor !== undefined) void this.source.check();
    return removed.map(({ message }) => message);
  }

  private wakeReaders(): void {
    for (const wake of this.readers.splice(0)) wake();
  }
}

function toMessage({ id, sequence, timestamp, data }: Envelope): InboxMessage {
  const { text = '', content } = (data ?? {}) as Partial<InboxMessage>;
  return { id, sequence, timestamp, role: 'user', text, ...(content && { content }) };
}
