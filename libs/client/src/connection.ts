/**
 * This module keeps reading a stream of the server's (apps/sse). Events enter the browser here, and go on as frames to
 * shared-stream.ts or iterate.ts. It holds a response open where it can, and polls the same route where slots.ts has
 * no slot for it or `fetch` has no streaming body.
 */
import { backoffPause, type Backoff } from '#libs/events';
import { ClientError } from './error.js';
import { frameParser, type Frame } from './frames.js';
import type { Http, HttpRequest } from './http.js';
import { asClientError, delay, isOutage, retryWarner } from './outage.js';
import { isHidden, onVisibilityChange, takeSlot } from './slots.js';

const BACKOFF: Backoff = { first: 250, longest: 10_000 };
/** The pause between polls, which grows while they bring nothing. */
const POLLS: Backoff = { first: 200, longest: 1_000 };
const HIDDEN_POLLS: Backoff = { first: 1_000, longest: 4_000 };
const LONG_POLL_SECONDS = 20;
const CONNECT_TIMEOUT_MS = 15_000;
/** A `fetch` without streaming gives nothing until the response ends. After this long, a poll shows whether it is one. */
const FIRST_STREAM_TIMEOUT_MS = 2_000;

export type ConnectionState = 'connecting' | 'open' | 'retrying' | 'closed';

export interface StreamTarget {
  /** Asked again for every request, so that it can hold the latest cursor. The path has a query. */
  request(): [path: string, request?: HttpRequest];
  /** The frames of one read. Nothing more is read until its promise, if any, settles. */
  receive(frames: Frame[]): unknown;
  /** With `retrying` comes the cause, unless an open stream merely broke. */
  onState?(state: ConnectionState, problem?: ClientError): void;
}

/** Whether a client's responses can be read as they arrive, once that is known. */
const canStream = new WeakMap<Http, boolean>();

/**
 * Keeps a stream connected, through outages, stalls and expiring tokens. Resolves when the server has nothing
 * more or the signal aborts, and rejects if the server refuses for good.
 */
export function stayConnected(http: Http, target: StreamTarget, signal: AbortSignal): Promise<void> {
  return new Connection(http, target).run(signal);
}

/** How a request ended: the stream has no more, goes on with a poll, is to be asked for another way, or broke. */
type Outcome = 'finished' | 'polled' | 'changed' | 'broken';

class Connection {
  readonly #http: Http;
  readonly #target: StreamTarget;
  #isOpen = false;
  #failures = 0;
  #emptyPolls = 0;
  #warn = retryWarner();
  #watchdog: ReturnType<typeof setTimeout> | undefined;

  constructor(http: Http, target: StreamTarget) {
    this.#http = http;
    this.#target = target;
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const turn = new AbortController();
      const interrupt = (): void => turn.abort();
      const stopListening = onVisibilityChange(this.#http.url ?? '', interrupt);
      signal.addEventListener('abort', interrupt);
      try {
        const outcome = await this.#attempt(turn.signal).catch(asClientError);
        if (turn.signal.aborted || outcome === 'changed') continue;
        if (outcome === 'finished') return;
        if (outcome instanceof ClientError && !isOutage(outcome)) throw outcome;
        const pause =
          outcome === 'polled'
            ? backoffPause(isHidden() ? HIDDEN_POLLS : POLLS, ++this.#emptyPolls)
            : this.#fail(outcome === 'broken' ? undefined : outcome);
        await delay(pause, turn.signal);
      } finally {
        stopListening();
        signal.removeEventListener('abort', interrupt);
      }
    }
  }

  /** Returns the pause before the next attempt. */
  #fail(problem: ClientError | undefined): number {
    this.#isOpen = false;
    if (problem) this.#warn(problem);
    this.#target.onState?.('retrying', problem);
    return Math.max((problem?.retryAfter ?? 0) * 1_000, backoffPause(BACKOFF, ++this.#failures));
  }

  async #attempt(turn: AbortSignal): Promise<Outcome> {
    const release = await takeSlot(this.#http.url ?? '');
    const request = new AbortController();
    turn.addEventListener('abort', () => request.abort());
    try {
      return turn.aborted ? 'changed' : await this.#request(release !== undefined, request, turn);
    } finally {
      clearTimeout(this.#watchdog);
      request.abort();
      release?.();
    }
  }

  async #request(hasSlot: boolean, request: AbortController, turn: AbortSignal): Promise<Outcome> {
    const http = this.#http;
    const streams = hasSlot && (canStream.get(http) ?? 'body' in (globalThis.Response?.prototype ?? {}));
    const isTrial = streams && !canStream.has(http);
    // The first poll does not wait, so that the connection is soon known to be open.
    const wait = hasSlot && !streams && this.#isOpen ? LONG_POLL_SECONDS : 0;
    const timeoutMs = isTrial ? FIRST_STREAM_TIMEOUT_MS : CONNECT_TIMEOUT_MS + wait * 1_000;
    // The server does the waiting.
    if (wait > 0) this.#emptyPolls = 0;

    const [path, options] = this.#target.request();
    const response = await http(streams ? path : `${path}&poll=${wait}`, {
      ...options,
      signal: request.signal,
      onSend: () => this.#abortAfter(timeoutMs, request),
    }).catch((error: unknown) => {
      if (!request.signal.aborted) throw error;
    });
    if (turn.aborted) return 'changed';
    if (!response && !isTrial) throw new Error(`No answer came in ${timeoutMs / 1_000} s.`);
    if (response?.status === 204) return 'finished';
    const hasBody = Boolean(response?.body?.getReader) && typeof TextDecoder === 'function';
    canStream.set(http, hasBody);
    if (!response || (streams && !hasBody)) return 'changed';

    const type = response.headers.get('content-type') ?? '';
    if (/html|json/.test(type)) throw new Error(`The answer is ${type}, not a stream of events. Check the url.`);
    if (!this.#isOpen) this.#target.onState?.('open');
    this.#isOpen = true;
    return this.#read(response, hasBody, request, wait);
  }

  async #read(response: Response, hasBody: boolean, request: AbortController, wait: number): Promise<Outcome> {
    const opened = Date.now();
    // Two missed heartbeats mean that the connection is dead, though nothing has closed it.
    const silenceMs = (Number(response.headers.get('runfeed-heartbeat-interval')) || 15) * 2_000 + 1_000;
    const pieces = hasBody ? piecesOf(response, request.signal) : wholeOf(response);
    const framesOf = frameParser();
    let outcome: Outcome = 'broken';
    while (!request.signal.aborted) {
      this.#abortAfter(silenceMs + wait * 1_000, request);
      const piece = await pieces.next().catch(() => undefined);
      clearTimeout(this.#watchdog);
      if (!piece || piece.done || request.signal.aborted) break;
      const frames = framesOf(piece.value);
      if (frames.length > 0) await this.#target.receive(frames);
      const hasEvents = frames.some(({ event }) => !event);
      if (hasEvents) this.#emptyPolls = 0;
      if (frames.at(-1)?.event === 'poll') outcome = 'polled';
      if (hasEvents || outcome === 'polled' || Date.now() - opened > BACKOFF.longest) this.#recover();
    }
    return outcome;
  }

  #recover(): void {
    if (this.#failures > 0) this.#warn = retryWarner();
    this.#failures = 0;
  }

  #abortAfter(milliseconds: number, request: AbortController): void {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => request.abort(), milliseconds);
  }
}

async function* piecesOf(response: Response, signal: AbortSignal): AsyncGenerator<string, void> {
  const reader = (response.body as ReadableStream<Uint8Array>).getReader();
  // In Node, aborting a response that has just arrived whole leaves a read pending for ever.
  signal.addEventListener('abort', () => void reader.cancel().catch(() => undefined));
  const decoder = new TextDecoder();
  for (let read = await reader.read(); !read.done; read = await reader.read())
    yield decoder.decode(read.value, { stream: true });
}

async function* wholeOf(response: Response): AsyncGenerator<string, void> {
  yield await response.text();
}
