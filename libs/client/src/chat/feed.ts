/** This module does the work of `client.chat(id)`: it loads a chat's messages, and keeps them up to date. */
import type { RunEvent } from '#libs/events';
import { ClientError } from '../error.js';
import { createHttp, type ClientOptions, type Http } from '../http.js';
import { parse } from '../json.js';
import type { Change } from '../subscribable.js';
import { LiveRun } from './live-run.js';
import { loadPage, type Page } from './pages.js';
import { chatLabel, watchRuns } from './requests.js';
import type { ChatMessage, ChatOptions, ChatSnapshot } from './types.js';

/** It serves one unbroken time with subscribers. */
export class ChatFeed {
  readonly #http: Http;
  readonly #chatId: string;
  readonly #parse: ChatOptions['parse'];
  readonly #change: Change<ChatSnapshot>;
  readonly #following = new AbortController();
  readonly #runs = new Map<string, LiveRun>();
  #stored: Page<ChatMessage>;
  #loaded = false;
  #stale = false;
  #loading = false;
  #session: AbortController | undefined;
  #fail: (error: unknown) => void = () => undefined;

  constructor(options: ClientOptions & ChatOptions, chatId: string, shown: ChatSnapshot, change: Change<ChatSnapshot>) {
    this.#http = createHttp(options);
    this.#chatId = chatId;
    this.#parse = options.parse ?? parse;
    this.#stored = { data: shown.messages, next_before: shown.next_before };
    this.#change = (changes) => this.#following.signal.aborted || change(changes);
  }

  /** Resolves when the signal aborts, and rejects if the server refuses. */
  async follow(until: AbortSignal): Promise<void> {
    if (until.aborted) return;
    try {
      await new Promise<void>((resolve, reject) => {
        this.#fail = reject;
        until.addEventListener('abort', () => resolve());
        this.#watch(chatLabel(this.#chatId), this.#following.signal).catch((error: Error) => {
          // A session's token is for its run, not for a label.
          if (!(error instanceof ClientError && error.status === 403)) return reject(error);
          this.#watchSession().then(
            () => this.#change({ connection: 'closed' }),
            () => reject(error),
          );
          this.#reload();
        });
      });
    } finally {
      this.#following.abort();
      this.#session?.abort();
    }
  }

  async loadOlder(): Promise<void> {
    const { next_before } = this.#stored;
    if (!next_before || this.#following.signal.aborted) return;
    const page = await this.#page(next_before).catch((error: unknown) => {
      if (!this.#following.signal.aborted) throw error;
    });
    // Another call may have added this page meanwhile.
    if (!page || this.#stored.next_before !== next_before) return;
    this.#stored = { ...page, data: [...page.data, ...this.#stored.data] };
    if (this.#loaded) this.#show();
  }

  #watch(query: string, signal: AbortSignal): Promise<void> {
    return watchRuns(
      this.#http,
      // A joined delta could not be split where a stored message ends.
      `${query}&coalesce=0`,
      {
        parse: this.#parse,
        onEvents: (events) => this.#take(events),
        onState: (connection, problem) => this.#change({ connection, problem }),
      },
      signal,
    );
  }

  #watchSession(): Promise<void> {
    this.#session = new AbortController();
    return this.#watch(`run=${encodeURIComponent(this.#chatId)}`, this.#session.signal);
  }

  #take(events: RunEvent[]): void {
    let stale = !this.#loaded && !this.#loading;
    for (const runId of new Set(events.map(({ run_id }) => run_id))) {
      // A chat with other runs is no session.
      if (runId !== this.#chatId) this.#session?.abort();
      const run = this.#runs.get(runId) ?? new LiveRun(runId, this.#parse);
      this.#runs.set(runId, run);
      if (run.add(events.filter(({ run_id }) => run_id === runId))) stale = true;
    }
    if (stale) this.#reload();
    if (this.#loaded && events.length > 0) this.#show();
  }

  /** One request at a time; what changes during it causes one more. */
  #reload(): void {
    this.#stale = true;
    if (!this.#loading) this.#loadUntilCurrent().catch(this.#fail);
  }

  async #loadUntilCurrent(): Promise<void> {
    this.#loading = true;
    while (this.#stale) {
      this.#stale = false;
      const ended = [...this.#runs.values()].filter(({ view }) => view.ended_at);
      const page = await this.#page('end');
      for (const { runId } of ended) this.#runs.delete(runId);
      this.#stored = withNewest(this.#stored, page);
      const mayBeSession = page.data.every(({ run_id }) => run_id === this.#chatId) && this.#runs.size === 0;
      // For most empty chats there is no such run, and a refusal says only that.
      if (!this.#loaded && !this.#session && mayBeSession) this.#watchSession().catch(() => undefined);
      this.#loaded = true;
      this.#show();
    }
    this.#loading = false;
  }

  #page(before: string): Promise<Page<ChatMessage>> {
    return loadPage(
      this.#http,
      { chatId: this.#chatId, before, parse: this.#parse, onProblem: (problem) => this.#change({ problem }) },
      this.#following.signal,
    );
  }

  #show(): void {
    const runs = [...this.#runs.values()];
    this.#change({
      messages: runs.reduce((messages, run) => run.addTo(messages), this.#stored.data),
      running: runs.filter(({ view }) => !view.ended_at).map(({ view, runId }) => ({ ...view, run_id: runId })),
      next_before: this.#stored.next_before,
      loaded: true,
    });
  }
}

/** Older messages stay if the newest page joins on to them. */
function withNewest(known: Page<ChatMessage>, newest: Page<ChatMessage>): Page<ChatMessage> {
  const [first] = newest.data;
  const joinsAt = known.data.findIndex(({ id, role }) => id === first?.id && role === first.role);
  if (joinsAt < 0 || !newest.next_before) return newest;
  return { ...known, data: [...known.data.slice(0, joinsAt), ...newest.data] };
}
