/**
 * This module keeps the list of chats for a UI. It asks now and then whether its pages have changed, which takes no
 * streaming slot and costs the server one read of an index.
 */
import { backoffPause, type Backoff } from '#libs/events';
import type { ConnectionState } from '../connection.js';
import type { ClientError } from '../error.js';
import { jsonOf, type Http } from '../http.js';
import { asClientError, delay, isOutage, retryWarner } from '../outage.js';
import { isHidden, onVisible } from '../slots.js';
import { subscribable, type Change, type Store } from '../subscribable.js';
import { pagePath, type Chat, type ChatListOptions, type ChatListPage } from './pages.js';

/** The pause between looks, which grows while they find nothing new. */
const LOOKS: Backoff = { first: 1_000, longest: 3_000 };
const RETRIES: Backoff = { first: 500, longest: 10_000 };
const HIDDEN_PAUSE_MS = 30_000;
const TIMEOUT_MS = 15_000;
const DEFAULT_LIMIT = 50;
const LARGEST_PAGE = 1_000;

export interface ChatListSnapshot {
  /** The latest activity first. */
  chats: Chat[];
  loaded: boolean;
  hasMore: boolean;
  connection: ConnectionState;
  /** Why the list cannot be read: for good if `connection` is `closed`, and else for the present. */
  problem?: ClientError;
}

export interface ChatListStore extends Store<ChatListSnapshot> {
  /** Shows a page more. It resolves after the next try; a failure is the snapshot's `problem`, and is tried again. */
  loadMore(this: void): Promise<void>;
}

/** While the store has subscribers, `reloads` has the function that makes it look at once. */
export function createChatListStore(http: Http, options: ChatListOptions, reloads: Set<() => void>): ChatListStore {
  const step = options.limit ?? DEFAULT_LIMIT;
  let follower: ListFollower | undefined;
  const empty: ChatListSnapshot = { chats: [], loaded: false, hasMore: false, connection: 'connecting' };
  const store = subscribable(empty, (change, current) => {
    const own = (follower = new ListFollower(http, options, Math.max(step, current().chats.length), change, current));
    const reload = (): void => void own.reload();
    const stopListening = onVisible(reload);
    reloads.add(reload);
    void own.follow();
    return () => {
      reloads.delete(reload);
      stopListening();
      own.stop();
    };
  });
  const loadMore = async (): Promise<void> => {
    const { hasMore, chats } = store.getSnapshot();
    if (hasMore) await follower?.reload(chats.length + step);
  };
  return { ...store, loadMore };
}

/** It serves one unbroken time with subscribers. All the chats shown are read together, so none is missed as they move. */
class ListFollower {
  readonly #http: Http;
  readonly #options: ChatListOptions;
  readonly #change: Change<ChatListSnapshot>;
  readonly #current: () => ChatListSnapshot;
  #wanted: number;
  /** By path. */
  #pages = new Map<string, ChatListPage & { etag: string | null }>();
  /** Aborts the request or the pause that is under way. */
  #turn = new AbortController();
  #isStopped = false;
  #waiting: (() => void)[] = [];

  constructor(
    http: Http,
    options: ChatListOptions,
    wanted: number,
    change: Change<ChatListSnapshot>,
    current: () => ChatListSnapshot,
  ) {
    this.#http = http;
    this.#options = options;
    this.#wanted = wanted;
    this.#change = change;
    this.#current = current;
  }

  async follow(): Promise<void> {
    const warn = retryWarner();
    for (let [looks, failures] = [0, 0]; !this.#isStopped;) {
      const { signal } = (this.#turn = new AbortController());
      const outcome = await this.#read(signal).catch(asClientError);
      if (signal.aborted) continue;
      let pause: number;
      if (outcome instanceof Error) {
        this.#isStopped = !isOutage(outcome);
        if (!this.#isStopped) warn(outcome);
        pause = Math.max(backoffPause(RETRIES, ++failures), outcome.retryAfter * 1_000);
      } else {
        [looks, failures] = [outcome ? 1 : looks + 1, 0];
        pause = isHidden() ? HIDDEN_PAUSE_MS : backoffPause(LOOKS, looks);
      }
      this.#release();
      this.#show(outcome);
      if (!this.#isStopped) await delay(pause, signal);
    }
  }

  /** Reads anew, with all that the server had acknowledged by now. */
  reload(wanted = this.#wanted): Promise<void> {
    if (this.#isStopped) return Promise.resolve();
    this.#wanted = wanted;
    this.#pages = new Map();
    this.#turn.abort();
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  stop(): void {
    this.#isStopped = true;
    this.#turn.abort();
    this.#release();
  }

  #release(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  #show(outcome: Partial<ChatListSnapshot> | ClientError | undefined): void {
    if (outcome instanceof Error)
      this.#change({ connection: this.#isStopped ? 'closed' : 'retrying', problem: outcome });
    else if (outcome || this.#current().connection !== 'open')
      this.#change({ ...outcome, loaded: true, connection: 'open', problem: undefined });
  }

  /** Gives nothing if no page has changed. */
  async #read(turn: AbortSignal): Promise<Partial<ChatListSnapshot> | undefined> {
    const known = this.#pages;
    const pages: typeof known = new Map();
    const chats = new Map<string, Chat>();
    let cursor: string | null | undefined;
    for (let left = this.#wanted; cursor === undefined || (cursor !== null && left > 0); left -= LARGEST_PAGE) {
      const path = pagePath({ ...this.#options, limit: Math.min(left, LARGEST_PAGE) }, cursor);
      const page = await this.#page(path, turn);
      pages.set(path, page);
      for (const chat of page.data) chats.set(chat.id, chat);
      cursor = page.next_cursor;
    }
    if (turn.aborted) return undefined;
    this.#pages = pages;
    const isSame = [...pages].every(([path, page]) => known.get(path) === page);
    return isSame ? undefined : { chats: [...chats.values()], hasMore: cursor !== null };
  }

  async #page(path: string, turn: AbortSignal): Promise<ChatListPage & { etag: string | null }> {
    const known = this.#pages.get(path);
    const request = new AbortController();
    const abort = (): void => request.abort();
    const timer = setTimeout(abort, turn.aborted ? 0 : TIMEOUT_MS);
    turn.addEventListener('abort', abort);
    try {
      const headers = known?.etag ? { 'if-none-match': known.etag } : undefined;
      const response = await this.#http(path, { headers, signal: request.signal });
      if (known && response.status === 304) return known;
      return { ...(await jsonOf<ChatListPage>(response)), etag: response.headers.get('etag') };
    } finally {
      clearTimeout(timer);
      turn.removeEventListener('abort', abort);
    }
  }
}
