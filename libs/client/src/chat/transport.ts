/** This module starts or finds a chat's run, and streams it to the AI SDK. */
import { ClientError } from '../error.js';
import { createHttp, type Http } from '../http.js';
import { isOutage } from '../outage.js';
import { subscribable, type Change } from '../subscribable.js';
import { ApprovalClaims, messagesForApp, withAnswersUndone } from './approvals.js';
import { chunkStream, streamOf } from './chunk-stream.js';
import { ChatControls, NOT_FOLLOWED, type ChatRuns } from './controls.js';
import { earlierChunks } from './earlier-runs.js';
import { ChatFollower } from './follow.js';
import { readAndAnswer } from './followed-approvals.js';
import { answerRun, readUntilAsked } from './paused-approvals.js';
import { chatPath } from './requests.js';
import { retry } from './retry.js';
import { RunChunks, type UiChunk } from './run-chunks.js';
import { abortReason, REQUEST_TIMEOUT_MS, throwIfAborted, timeoutSignal } from './signals.js';
import { startRun } from './start-run.js';
import { cancelRun, noteResume, onStopOfResumed } from './stop.js';
import type { ChatTransportOptions, ResumeRequest, SendRequest, UiMessage } from './types.js';
import type { ControlledChat, FollowingChat, FollowSnapshot, FollowStore } from './types.js';

interface Following {
  follower: ChatFollower;
  controls?: ChatControls;
}

/**
 * A `ChatTransport` for versions 6 and 7 of the AI SDK. The app's route starts a run, and the answer is read from
 * Runfeed, each chunk once and in order through any reconnect. `Chunk` is inferred as the SDK's `UIMessageChunk`.
 */
export class RunfeedChatTransport<Message = unknown> {
  /** Tells the SDK that a resumed stream begins at the start of its message. */
  readonly resumeStreamIsReplay = true;
  readonly options: ChatTransportOptions<Message>;
  readonly #http: Http;
  /** For each chat, the run that is being read. The server may have ended it while the page was away. */
  readonly #reading = new Map<string, RunChunks>();
  readonly #ownRuns = new Set<string>();
  readonly #stoppedRuns = new Set<string>();
  readonly #following = new Map<string, Following>();
  readonly #stores = new WeakMap<ControlledChat, FollowStore>();
  /** For each chat, who waits for the app's route to start a run. */
  readonly #onStart = new Map<string, () => void>();
  readonly #approvals: ApprovalClaims;
  /** For each chat, the latest run that was read. A token for single runs must cover it to answer its approvals. */
  readonly #latestRuns = new Map<string, string>();

  constructor(options: ChatTransportOptions<Message> = {}) {
    this.options = options;
    this.#http = createHttp(options);
    this.#approvals = new ApprovalClaims(this.#http);
    // Private fields cannot be read through a proxy, such as Vue's `reactive`.
    this.sendMessages = this.sendMessages.bind(this);
    this.reconnectToStream = this.reconnectToStream.bind(this);
    this.follow = this.follow.bind(this);
    this.store = this.store.bind(this);
  }

  async sendMessages<Chunk>(request: SendRequest<Message>): Promise<ReadableStream<Chunk>> {
    const { chatId, abortSignal } = request;
    throwIfAborted(abortSignal);
    const starting = this.#start(request);
    const run = await new Promise<RunChunks | UiChunk[]>((resolve, reject) => {
      starting.then(resolve, reject);
      abortSignal?.addEventListener('abort', () => {
        reject(abortReason(abortSignal));
        // If the route fails, there is no run to cancel.
        starting.then((started) => Array.isArray(started) || this.#cancel(chatId, started)).catch(() => undefined);
      });
    });
    return Array.isArray(run) ? streamOf(run) : this.#stream(chatId, run, abortSignal);
  }

  async reconnectToStream<Chunk>({ chatId, abortSignal }: ResumeRequest): Promise<ReadableStream<Chunk> | null> {
    noteResume();
    const unfinished = this.#reading.get(chatId);
    unfinished?.reconnectNow();
    // The chat is `ready` until this returns, so nothing is awaited for a run that is known.
    const joining = this.#following.get(chatId)?.follower.joining;
    const runId =
      unfinished?.runId ??
      joining?.runId ??
      (await retry(() => this.#activeRun(chatId, abortSignal), isOutage, abortSignal));
    if (!runId) return null;
    const earlier = async (): Promise<UiChunk[]> => {
      await joining?.shown;
      return earlierChunks(this.#http, chatId, runId, abortSignal).catch((error: unknown) => {
        // The run has not begun, or the token covers no other run. If this one cannot be read, its stream says so.
        if (error instanceof ClientError) return [];
        throw error;
      });
    };
    const run = new RunChunks(this.#http, runId);
    onStopOfResumed(abortSignal, () => this.#cancel(chatId, run));
    return this.#stream(chatId, run, abortSignal, earlier);
  }

  /**
   * Loads the chat's newest messages, and then shows the runs that other tabs begin, until the signal aborts.
   * Rejects with a ClientError if the server refuses.
   */
  follow(chat: FollowingChat, signal: AbortSignal): Promise<void> {
    return this.#follow({ follower: new ChatFollower(this.#http, chat, this.#ownRuns) }, signal);
  }

  /** Follows the chat while it has subscribers, and gives what a page needs beside the SDK's messages. */
  store(chat: ControlledChat): FollowStore {
    // Components share it, since two followers would both resume the chat's runs.
    if (!this.#stores.has(chat)) this.#stores.set(chat, this.#createStore(chat));
    return this.#stores.get(chat)!;
  }

  #createStore(chat: ControlledChat): FollowStore {
    let follower: ChatFollower | undefined;
    let change: Change<FollowSnapshot> | undefined;
    const controls = new ChatControls(chat, this.#runsOf(chat.id), (changes) => change?.(changes));
    const store = subscribable(NOT_FOLLOWED, (given) => {
      const subscribed = new AbortController();
      follower = new ChatFollower(this.#http, chat, this.#ownRuns, (change = given));
      this.#follow({ follower, controls }, subscribed.signal).catch((problem: Error) =>
        given({ connection: 'closed', problem }),
      );
      return () => subscribed.abort();
    });
    return {
      ...store,
      send: (text) => controls.send(text),
      answer: (answer) => controls.answer(answer),
      loadOlder: () => controls.act('Not loaded', async () => store.getSnapshot().hasOlder && follower?.loadOlder()),
    };
  }

  async #follow(following: Following, signal: AbortSignal): Promise<void> {
    const { id } = following.follower.chat;
    this.#following.set(id, following);
    try {
      await following.follower.follow(signal);
    } finally {
      if (this.#following.get(id) === following) this.#following.delete(id);
    }
  }

  async #start(given: SendRequest<Message>): Promise<RunChunks | UiChunk[]> {
    const request = given as SendRequest<UiMessage>;
    const { follower, controls } = this.#following.get(request.chatId) ?? {};
    const latest = this.#latestRuns.get(request.chatId);
    try {
      const answered = request.messages.find(({ id }) => id === request.messageId) ?? request.messages.at(-1);
      const waiting = await answerRun(this.#http, { chatId: request.chatId, runId: latest }, answered);
      if (waiting) return waiting;
      const messages = messagesForApp({ ...request, messages: (await follower?.loadAll()) ?? request.messages });
      const runId = await this.#approvals.guard(request, latest ? [latest] : [], () =>
        startRun(this.options, { ...given, messages: messages as Message[] }),
      );
      this.#ownRuns.add(runId);
      this.#onStart.get(request.chatId)?.();
      this.#onStart.delete(request.chatId);
      return new RunChunks(this.#http, runId);
    } catch (error) {
      const reopened = follower && withAnswersUndone(follower.chat.messages, request);
      if (reopened) {
        follower.chat.messages = reopened;
        const isRefused = error instanceof ClientError && error.code === 'already_answered';
        if (!request.abortSignal?.aborted)
          controls?.fail(isRefused ? 'Your answer did not count' : 'Your answer was not confirmed', error);
        if (isRefused && !controls) follower.keepError();
      }
      throw error;
    }
  }

  #runsOf(chatId: string): ChatRuns {
    return {
      nextStart: () => new Promise((resolve) => this.#onStart.set(chatId, resolve)),
      isAnswering: async () => {
        const runId = await this.#activeRun(chatId, timeoutSignal(REQUEST_TIMEOUT_MS));
        return runId !== undefined && !this.#stoppedRuns.has(runId);
      },
      steer: async (text) => {
        const runId = this.#reading.get(chatId)?.runId;
        if (!runId) throw new Error('The agent has not begun. Try again.');
        const signal = timeoutSignal(REQUEST_TIMEOUT_MS);
        const request = { method: 'POST', body: { text }, runIds: [runId], signal };
        await (await this.#http(`/v1/runs/${encodeURIComponent(runId)}/messages`, request)).text();
      },
    };
  }

  async #activeRun(chatId: string, signal: AbortSignal | undefined): Promise<string | undefined> {
    const response = await this.#http(`${chatPath(chatId)}/stream?poll=0`, { signal });
    if (response.status === 204) return undefined;
    void response.body?.cancel().catch(() => undefined);
    const runId = response.headers.get('runfeed-run-id');
    if (runId) return decodeURIComponent(runId);
    throw new Error('The chat stream has no Runfeed-Run-Id header. Upgrade the server, or let the header through.');
  }

  #stream<Chunk>(
    chatId: string,
    run: RunChunks,
    signal?: AbortSignal,
    earlier?: () => Promise<UiChunk[]>,
  ): ReadableStream<Chunk> {
    throwIfAborted(signal);
    signal?.addEventListener('abort', () => run.close());
    this.#reading.set(chatId, run);
    this.#latestRuns.set(chatId, run.runId);
    return chunkStream({
      read: async (onChunk) => {
        try {
          if (earlier) (await earlier()).forEach(onChunk);
          const { follower, controls } = this.#following.get(chatId) ?? {};
          if (!follower) return await readUntilAsked(this.#http, run, signal, onChunk);
          const onFailure = (outcome: string, cause: unknown): void =>
            controls ? controls.fail(outcome, cause) : console.warn(outcome, cause);
          await readAndAnswer(this.#http, run, { chat: follower.chat, onFailure }, onChunk);
        } finally {
          if (this.#reading.get(chatId) === run) this.#reading.delete(chatId);
        }
      },
      close: () => run.close(),
      mend: () => (signal?.aborted ? undefined : this.#following.get(chatId)?.follower.mend()),
    });
  }

  #cancel(chatId: string, { runId, hasBegun }: RunChunks): void {
    this.#stoppedRuns.add(runId);
    const { controls } = this.#following.get(chatId) ?? {};
    let isLate = false;
    const onOutage = (): void => {
      isLate = true;
      controls?.fail('Not stopped yet', 'The server cannot be reached. Keep this page open.');
    };
    cancelRun(this.#http, runId, hasBegun, onOutage).then(
      () => isLate && controls?.clearFailure(),
      (error: unknown) => {
        controls?.fail('Not stopped', error);
        (this.options.onCancelError ?? console.error)(error);
      },
    );
  }
}
