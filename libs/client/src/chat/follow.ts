/** This module keeps the AI SDK's chat up to date with the runs that other tabs begin, and with what runs withdraw. */
import { endingOf, isWithdrawal, type RunEvent } from '#libs/events';
import type { Http } from '../http.js';
import { delay } from '../outage.js';
import type { Change } from '../subscribable.js';
import { ChatHistory } from './history.js';
import { MessageMarks } from './marks.js';
import { loadPage, type Page } from './pages.js';
import { chatLabel, watchRuns, type ChatWatcher } from './requests.js';
import { timeoutSignal } from './signals.js';
import type { ChatMessage, FollowingChat, FollowSnapshot, UiMessage } from './types.js';

/** The SDK has no public way to subscribe to a chat's status. */
const BUSY_POLL_MS = 100;
const MEND_TIMEOUT_MS = 5_000;
const OLDER_TIMEOUT_MS = 15_000;
const CHANGES_MESSAGES = /^(message\.received|inbox\.read)$/;

/** What a chat has loaded outlasts its follower, which React may stop and start again. */
const histories = new WeakMap<FollowingChat, ChatHistory>();

/** It leaves the chat alone while that is sending or streaming, and catches up afterwards. */
export class ChatFollower {
  readonly chat: FollowingChat;
  /** The run that the chat is told to resume. Its chunks must wait until the messages before it are `shown`. */
  joining: { runId: string; shown: Promise<unknown> } | undefined;
  readonly #http: Http;
  readonly #ownRuns: ReadonlySet<string>;
  readonly #change: Change<FollowSnapshot> | undefined;
  readonly #following = new AbortController();
  readonly #history: ChatHistory;
  readonly #marks = new MessageMarks();
  readonly #running = new Set<string>();
  /** The runs that a page of messages gave as ended. The chat's stream may yet send them from their start. */
  readonly #ended = new Set<string>();
  readonly #changed = new Set<string>();
  /** The runs that have withdrawn output, which the page may still show. */
  readonly #withdrew = new Set<string>();
  #loaded = false;
  #keepsError = false;
  #wake = (): void => undefined;

  /** Without `change`, only the chat's messages are kept up to date. */
  constructor(http: Http, chat: FollowingChat, ownRuns: ReadonlySet<string>, change?: Change<FollowSnapshot>) {
    this.#http = http;
    this.chat = chat;
    this.#ownRuns = ownRuns;
    this.#change = change && ((changes) => this.#following.signal.aborted || change(changes));
    this.#history = histories.get(chat) ?? new ChatHistory();
    histories.set(chat, this.#history);
  }

  async follow(until: AbortSignal): Promise<void> {
    const watcher: ChatWatcher = {
      onEvents: (events) => this.#take(events),
      onState: (connection, problem?: Error) => this.#change?.({ connection, problem }),
    };
    const stop = (): void => this.#following.abort();
    until.addEventListener('abort', stop);
    if (until.aborted) stop();
    try {
      await Promise.race([
        watchRuns(this.#http, chatLabel(this.chat.id), watcher, this.#following.signal),
        this.#catchUp(),
      ]);
    } catch (error) {
      if (!until.aborted) throw error;
    } finally {
      until.removeEventListener('abort', stop);
      stop();
    }
  }

  /** Shows the stored messages at once, for a stream that has no more to write. If that fails, catching up does it. */
  async mend(): Promise<void> {
    const page = await this.#page('end', timeoutSignal(MEND_TIMEOUT_MS)).catch(() => undefined);
    if (page && !this.#following.signal.aborted)
      this.#show(this.#history.withNewest(this.chat.messages, page, false), page);
  }

  async loadOlder(): Promise<void> {
    const { before } = this.#history;
    if (!before) return;
    const page = await this.#page(before, timeoutSignal(OLDER_TIMEOUT_MS));
    // Another call may have added this page meanwhile.
    if (this.#history.before === before) this.#show(this.#history.withOlder(this.chat.messages, page), page);
  }

  /** Gives all the chat's messages if it lacked some, since the model is to have the whole conversation. */
  async loadAll(): Promise<UiMessage[] | undefined> {
    if (!this.#history.before) return undefined;
    while (this.#history.before) await this.loadOlder();
    return this.chat.messages;
  }

  /** Lets the chat's error stand until a run has ended, which resuming that run would clear before anyone saw it. */
  keepError(): void {
    this.#keepsError = true;
  }

  get #isBusy(): boolean {
    return this.chat.status === 'submitted' || this.chat.status === 'streaming';
  }

  #take(events: RunEvent[]): void {
    for (const { run_id, type } of events) {
      if (!this.#running.has(run_id) || CHANGES_MESSAGES.test(type) || endingOf(type)) this.#changed.add(run_id);
      if (isWithdrawal(type)) this.#withdrew.add(run_id);
      if (!endingOf(type) && !this.#ended.has(run_id)) this.#running.add(run_id);
      else if (this.#running.delete(run_id)) this.#keepsError = false;
    }
    if (this.#change && this.#marks.addEvents(events)) this.#showMarks();
    this.#wake();
  }

  async #catchUp(): Promise<void> {
    const { signal } = this.#following;
    while (!signal.aborted) {
      await new Promise<void>((resolve) => (this.#wake = resolve));
      while (!signal.aborted && (!this.#loaded || this.#changed.size > 0)) {
        if (this.#isBusy) await delay(BUSY_POLL_MS, signal);
        else await this.#load(signal);
      }
    }
  }

  async #load(signal: AbortSignal): Promise<void> {
    const { chat } = this;
    // Of its own runs the page lacks only what was sent to them, unless they have ended with output withdrawn.
    const outdated = [...this.#changed].filter(
      (runId) => !this.#ownRuns.has(runId) || (this.#withdrew.has(runId) && !this.#running.has(runId)),
    );
    const pageIsCurrent = this.#loaded && outdated.length === 0;
    this.#changed.clear();
    // Resuming with nothing to resume would clear the error of a run that has just failed.
    const mayResume = (): boolean =>
      !pageIsCurrent &&
      (chat.status !== 'error' || (!this.#keepsError && outdated.some((runId) => this.#running.has(runId))));
    const running = [...this.#running].at(-1);
    if (running !== undefined && mayResume()) return this.#join(running, signal);
    const page = await this.#page('end', signal);
    if (this.#isBusy || signal.aborted) {
      this.#loaded = pageIsCurrent;
      return;
    }
    // A run that began meanwhile may be in the page, and is joined first.
    if (running === undefined && this.#running.size > 0 && chat.status === 'ready') return;
    const stored = this.#loaded ? undefined : page.native?.findLast(({ run_status }) => run_status === 'running');
    if (stored && mayResume()) return this.#join(stored.run_id, signal);
    this.#loaded = true;
    this.#show(this.#history.withNewest(chat.messages, page, pageIsCurrent), page);
    if (mayResume()) await chat.resumeStream();
  }

  /** Resumes before it loads, so that the chat is never `ready` while it shows a run that is under way. */
  async #join(runId: string, signal: AbortSignal): Promise<void> {
    const shown = this.#page('end', signal).then((page) => {
      if (signal.aborted) return;
      this.#loaded = true;
      this.#show(this.#history.withNewest(this.chat.messages, page, false), page);
    });
    this.joining = { runId, shown: shown.catch(() => undefined) };
    const resumed = this.chat.resumeStream();
    await Promise.all([shown.finally(() => (this.joining = undefined)), resumed]);
  }

  /** Only the native messages say how their runs ended. */
  async #page(before: string, signal: AbortSignal): Promise<Page<UiMessage> & { native?: ChatMessage[] }> {
    const query = { chatId: this.chat.id, before, onProblem: (problem?: Error) => this.#change?.({ problem }) };
    const native = this.#change && (await loadPage<ChatMessage>(this.#http, query, signal)).data;
    for (const { run_id, run_status } of native ?? []) {
      if (run_status === 'running') continue;
      this.#ended.add(run_id);
      this.#running.delete(run_id);
    }
    return { ...(await loadPage<UiMessage>(this.#http, { ...query, format: 'ai-sdk' }, signal)), native };
  }

  #show(messages: UiMessage[], { native = [] }: { native?: ChatMessage[] }): void {
    this.chat.messages = messages;
    this.#marks.addStored(native);
    this.#showMarks({ loaded: true, hasOlder: this.#history.before !== null });
  }

  #showMarks(more?: Partial<FollowSnapshot>): void {
    const pageId = (id: string): string => this.#history.merger.pageId(id);
    this.#change?.({ ...this.#marks.view(pageId, this.chat.messages), ...more });
  }
}
