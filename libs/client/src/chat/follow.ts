/** This module keeps the AI SDK's chat up to date with the runs that other tabs begin, and with what runs withdraw. */
import { endingOf, isWithdrawal, type RunEvent } from '#libs/events';
import type { Http } from '../http.js';
import { MessageMerger } from './merge.js';
import { chatLabel, chatPath, getJson, watchRuns } from './requests.js';
import { delay } from './retry.js';
import type { FollowingChat, UiMessage } from './types.js';

/** The SDK has no public way to subscribe to a chat's status. */
const BUSY_POLL_MS = 100;
const MEND_TIMEOUT_MS = 5_000;

/** It leaves the chat alone while that is sending or streaming, and catches up afterwards. */
export class ChatFollower {
  readonly #http: Http;
  readonly #chat: FollowingChat;
  readonly #ownRuns: ReadonlySet<string>;
  readonly #following = new AbortController();
  readonly #merger = new MessageMerger();
  readonly #running = new Set<string>();
  readonly #changed = new Set<string>();
  /** The runs that have withdrawn output, which the page may still show. */
  readonly #withdrew = new Set<string>();
  #loaded = false;
  #wake = (): void => undefined;

  constructor(http: Http, chat: FollowingChat, ownRuns: ReadonlySet<string>) {
    this.#http = http;
    this.#chat = chat;
    this.#ownRuns = ownRuns;
  }

  async follow(until: AbortSignal): Promise<void> {
    const watcher = { onEvents: (events: RunEvent[]): void => this.#take(events) };
    const stop = (): void => this.#following.abort();
    until.addEventListener('abort', stop);
    if (until.aborted) stop();
    try {
      await Promise.race([
        watchRuns(this.#http, chatLabel(this.#chat.id), watcher, this.#following.signal),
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
    const stored = await this.#newestMessages(AbortSignal.timeout(MEND_TIMEOUT_MS)).catch(() => undefined);
    if (stored && !this.#following.signal.aborted)
      this.#chat.messages = this.#merger.merge(this.#chat.messages, stored, false);
  }

  get #isBusy(): boolean {
    return this.#chat.status === 'submitted' || this.#chat.status === 'streaming';
  }

  #take(events: RunEvent[]): void {
    for (const { run_id, type } of events) {
      if (!this.#running.has(run_id) || type === 'message.received' || endingOf(type)) this.#changed.add(run_id);
      if (isWithdrawal(type)) this.#withdrew.add(run_id);
      if (endingOf(type)) this.#running.delete(run_id);
      else this.#running.add(run_id);
    }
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
    const chat = this.#chat;
    // Of its own runs the page lacks only what was sent to them, unless they have ended with output withdrawn.
    const outdated = [...this.#changed].filter(
      (runId) => !this.#ownRuns.has(runId) || (this.#withdrew.has(runId) && !this.#running.has(runId)),
    );
    const pageIsCurrent = this.#loaded && outdated.length === 0;
    this.#changed.clear();
    const stored = await this.#newestMessages(signal);
    if (this.#isBusy || signal.aborted) {
      this.#loaded = pageIsCurrent;
      return;
    }
    this.#loaded = true;
    chat.messages = this.#merger.merge(chat.messages, stored, pageIsCurrent);
    // Resuming with nothing to resume would clear the error of a run that has just failed.
    const mayResume = chat.status !== 'error' || outdated.some((runId) => this.#running.has(runId));
    if (!pageIsCurrent && mayResume) await chat.resumeStream();
  }

  async #newestMessages(signal: AbortSignal): Promise<UiMessage[]> {
    const path = `${chatPath(this.#chat.id)}/messages?format=ai-sdk&before=end`;
    return (await getJson<{ data: UiMessage[] }>(this.#http, path, signal)).data;
  }
}
