/**
 * This module keeps an SSE connection to the server (apps/sse) open. Events enter the browser here, and go on as
 * frames to multiplexer.ts or iterate.ts.
 */
import { backoffPause, type Backoff } from '#libs/events';
import { ClientError } from './error.js';
import { frameParser, type Frame } from './frames.js';
import type { Http, HttpRequest } from './http.js';

const BACKOFF: Backoff = { first: 250, longest: 10_000 };
const CONNECT_TIMEOUT_MS = 15_000;

export type ConnectionState = 'connecting' | 'open' | 'retrying' | 'closed';

export interface StreamTarget {
  /** Asked again for every connection, so that it can hold the latest cursor. */
  request(): [path: string, request?: HttpRequest];
  /** The frames of one read. Nothing more is read until its promise, if any, settles. */
  receive(frames: Frame[]): unknown;
  onState?(state: ConnectionState): void;
}

/**
 * Keeps a stream connected, through outages, stalls and expiring tokens. Resolves when the server has nothing
 * more or the signal aborts, and rejects if the server refuses for good. The signal must be this call's own, as it
 * sets `onabort`.
 */
export async function stayConnected(http: Http, target: StreamTarget, signal: AbortSignal): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    const attempt = new AbortController();
    const abort = (): void => attempt.abort();
    let watchdog = setTimeout(abort, CONNECT_TIMEOUT_MS);
    let retryAfter = 0;
    signal.onabort = abort;
    try {
      const [path, request] = target.request();
      const response = await http(path, { ...request, signal: attempt.signal });
      if (response.status === 204) return;
      target.onState?.('open');
      const opened = Date.now();
      // Two missed heartbeats mean that the connection is dead, though nothing has closed it.
      const idleTimeoutMs = (Number(response.headers.get('runfeed-heartbeat-interval')) || 15) * 2_000 + 1_000;
      const framesOf = frameParser();
      const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
      while (!signal.aborted) {
        clearTimeout(watchdog);
        watchdog = setTimeout(abort, idleTimeoutMs);
        const { done, value } = await reader.read();
        if (done || signal.aborted) break;
        clearTimeout(watchdog);
        const frames = framesOf(value);
        if (frames.some(({ event }) => !event) || Date.now() - opened > BACKOFF.longest) failures = 0;
        if (frames.length > 0) await target.receive(frames);
      }
    } catch (error) {
      if (error instanceof ClientError) {
        if (error.status < 500 && error.status !== 429 && error.status !== 408) throw error;
        retryAfter = error.retryAfter * 1_000;
      }
    } finally {
      clearTimeout(watchdog);
      abort();
    }
    if (signal.aborted) return;
    target.onState?.('retrying');
    await pause(Math.max(retryAfter, backoffPause(BACKOFF, failures + 1)), signal);
  }
}

function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    signal.onabort = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}
