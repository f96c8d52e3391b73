/** This module reads one run as the AI SDK's chunks, through any reconnect. */
import { stayConnected, type StreamTarget } from '../connection.js';
import type { Frame } from '../frames.js';
import type { Http } from '../http.js';
import { mayBeEarly, retry, RUN_START_TIMEOUT_MS } from './retry.js';

export interface UiChunk {
  type: string;
  messageId?: string;
  id?: string;
  data?: unknown;
  toolCallId?: string;
  approvalId?: string;
  errorText?: string;
}

/** Hands on each chunk of a run once and in order. */
export class RunChunks {
  /** Whether the server has let the run be read. */
  hasBegun = false;
  #cursor: string | undefined;
  /** An event may give several chunks, and only the last has the cursor. Until that comes, a reconnect repeats them. */
  #held: UiChunk[] = [];
  #done = false;
  #retrying = false;
  #connection = new AbortController();
  readonly #http: Http;
  readonly #select: (chunk: UiChunk) => UiChunk[];

  constructor(
    http: Http,
    readonly runId: string,
    select = (chunk: UiChunk): UiChunk[] => [chunk],
  ) {
    this.#http = http;
    this.#select = select;
  }

  /** Resolves when the run has ended or `close` is called. Rejects if the server refuses. */
  async read(onChunk: (chunk: UiChunk) => void): Promise<void> {
    const target: StreamTarget = {
      request: () => {
        this.#held = [];
        const headers = this.#cursor ? { 'last-event-id': this.#cursor } : undefined;
        return [`/v1/runs/${encodeURIComponent(this.runId)}/stream?format=ai-sdk`, { headers, runIds: [this.runId] }];
      },
      receive: (frames) => frames.forEach((frame) => this.#take(frame, onChunk)),
      onState: (state) => (this.#retrying = state === 'retrying'),
    };
    while (!this.#done) {
      const { signal } = (this.#connection = new AbortController());
      await retry(
        () => stayConnected(this.#http, target, signal),
        (error, elapsedMs) => !this.hasBegun && mayBeEarly(error) && elapsedMs < RUN_START_TIMEOUT_MS,
        signal,
      ).catch((error: unknown) => {
        if (!signal.aborted) throw error;
      });
      if (!signal.aborted) return;
    }
  }

  /** Cuts short the pause before the next attempt. */
  reconnectNow(): void {
    if (this.#retrying) this.#connection.abort();
  }

  close(): void {
    this.#done = true;
    this.#connection.abort();
  }

  #take({ id, event, data }: Frame, onChunk: (chunk: UiChunk) => void): void {
    if (event || this.#done) return;
    const isLast = data === '[DONE]';
    if (!isLast) this.#held.push(JSON.parse(data) as UiChunk);
    // An error with no cursor is not the run's. It says that this connection is ending early.
    const interrupted = !id && this.#held.at(-1)?.type === 'error';
    if (interrupted || !(id || isLast)) return;
    this.hasBegun = true;
    this.#cursor = id ?? this.#cursor;
    for (const chunk of this.#held.splice(0).flatMap(this.#select)) if (!this.#done) onChunk(chunk);
    if (isLast) this.close();
  }
}
