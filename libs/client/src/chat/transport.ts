/** This module starts or finds a chat's run, and streams it to the AI SDK. */
import { ClientError } from '../error.js';
import { createHttp, type Http } from '../http.js';
import { chunkStream } from './chunk-stream.js';
import { earlierChunks } from './earlier-runs.js';
import { ChatFollower } from './follow.js';
import { chatPath } from './requests.js';
import { isOutage, retry } from './retry.js';
import { RunChunks, type UiChunk } from './run-chunks.js';
import { startRun } from './start-run.js';
import { cancelRun, noteResume, onStopOfResumed } from './stop.js';
import type { ChatTransportOptions, FollowingChat, ResumeRequest, SendRequest } from './types.js';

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
  readonly #followers = new Map<string, ChatFollower>();

  constructor(options: ChatTransportOptions<Message> = {}) {
    this.options = options;
    this.#http = createHttp(options);
  }

  async sendMessages<Chunk>(request: SendRequest<Message>): Promise<ReadableStream<Chunk>> {
    const { chatId, abortSignal } = request;
    abortSignal?.throwIfAborted();
    const starting = startRun(this.options, request).then((runId) => {
      this.#ownRuns.add(runId);
      return new RunChunks(this.#http, runId);
    });
    const run = await new Promise<RunChunks>((resolve, reject) => {
      starting.then(resolve, reject);
      abortSignal?.addEventListener('abort', () => {
        reject(abortSignal.reason as Error);
        // If the route fails, there is no run to cancel.
        starting.then((started) => this.#cancel(started)).catch(() => undefined);
      });
    });
    return this.#stream(chatId, run, abortSignal);
  }

  async reconnectToStream<Chunk>({ chatId, abortSignal }: ResumeRequest): Promise<ReadableStream<Chunk> | null> {
    noteResume();
    const unfinished = this.#reading.get(chatId);
    unfinished?.reconnectNow();
    const runId = unfinished?.runId ?? (await this.#activeRun(chatId, abortSignal));
    if (!runId) return null;
    const earlier = await earlierChunks(this.#http, chatId, runId, abortSignal).catch((error: unknown) => {
      // The run has not begun, or the token covers no other run. If this one cannot be read, its stream says so.
      if (error instanceof ClientError) return [];
      throw error;
    });
    const run = new RunChunks(this.#http, runId);
    onStopOfResumed(abortSignal, () => this.#cancel(run));
    return this.#stream(chatId, run, abortSignal, earlier);
  }

  /**
   * Loads the chat's newest messages, and then shows the runs that other tabs begin, until the signal aborts.
   * Rejects with a ClientError if the server refuses.
   */
  follow(chat: FollowingChat, signal: AbortSignal): Promise<void> {
    const follower = new ChatFollower(this.#http, chat, this.#ownRuns);
    this.#followers.set(chat.id, follower);
    return follower
      .follow(signal)
      .finally(() => this.#followers.get(chat.id) === follower && this.#followers.delete(chat.id));
  }

  async #activeRun(chatId: string, signal: AbortSignal | undefined): Promise<string | undefined> {
    const response = await retry(() => this.#http(`${chatPath(chatId)}/stream`, { signal }), isOutage, signal);
    if (response.status === 204) return undefined;
    void response.body?.cancel().catch(() => undefined);
    const runId = response.headers.get('runfeed-run-id');
    if (runId) return decodeURIComponent(runId);
    throw new Error('The chat stream has no Runfeed-Run-Id header. Upgrade the server, or let the header through.');
  }

  #stream<Chunk>(chatId: string, run: RunChunks, signal?: AbortSignal, earlier: UiChunk[] = []): ReadableStream<Chunk> {
    signal?.throwIfAborted();
    signal?.addEventListener('abort', () => run.close());
    this.#reading.set(chatId, run);
    return chunkStream({
      read: (onChunk) => {
        earlier.forEach(onChunk);
        return run.read(onChunk).finally(() => this.#reading.get(chatId) === run && this.#reading.delete(chatId));
      },
      close: () => run.close(),
      mend: () => (signal?.aborted ? undefined : this.#followers.get(chatId)?.mend()),
    });
  }

  #cancel({ runId, hasBegun }: RunChunks): void {
    cancelRun(this.#http, runId, hasBegun).catch(this.options.onCancelError ?? console.error);
  }
}
