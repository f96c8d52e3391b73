import { frameParser, type Frame } from './frames.js';
import { ClientError, type Http } from './http.js';

const FIRST_PAUSE = 250;
const LONGEST_PAUSE = 10_000;
const CONNECT_PATIENCE = 15_000;

export type ConnectionState = 'connecting' | 'open' | 'retrying' | 'closed';

export interface StreamTarget {
  /** Asked again for every connection, so that it can hold the latest cursor. */
  request(): { path: string; runIds?: string[] };
  /** The frames of one read. Nothing more is read until its promise, if any, settles. */
  receive(frames: Frame[]): unknown;
  onState?(state: ConnectionState): void;
}

/**
 * Keeps a stream connected, through outages, stalls and expiring tokens. Resolves when the server has nothing
 * more or the signal aborts, and rejects if the server refuses for good.
 */
export async function stayConnected(http: Http, target: StreamTarget, signal: AbortSignal): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    const attempt = new AbortController();
    const abort = (): void => attempt.abort();
    let watchdog = setTimeout(abort, CONNECT_PATIENCE);
    let retryAfter = 0;
    signal.addEventListener('abort', abort);
    try {
      const { path, runIds } = target.request();
      const response = await http(path, { runIds, signal: attempt.signal });
      if (response.status === 204) return;
      target.onState?.('open');
      const opened = Date.now();
      // Two missed heartbeats mean that the line is dead, though nothing has closed it.
      const patience = (Number(response.headers.get('runfeed-heartbeat-interval')) || 15) * 2_000 + 1_000;
      const framesOf = frameParser();
      const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
      while (!signal.aborted) {
        clearTimeout(watchdog);
        watchdog = setTimeout(abort, patience);
        const { done, value } = await reader.read();
        if (done || signal.aborted) break;
        clearTimeout(watchdog);
        const frames = framesOf(value);
        if (frames.some(({ event }) => !event) || Date.now() - opened > LONGEST_PAUSE) failures = 0;
        if (frames.length > 0) await target.receive(frames);
      }
    } catch (error) {
      if (error instanceof ClientError) {
        if (error.status < 500 && error.status !== 429 && error.status !== 408) throw error;
        retryAfter = error.retryAfter * 1_000;
      }
    } finally {
      clearTimeout(watchdog);
      signal.removeEventListener('abort', abort);
      abort();
    }
    if (signal.aborted) return;
    target.onState?.('retrying');
    await pause(
      Math.max(retryAfter, Math.min(FIRST_PAUSE * 2 ** failures, LONGEST_PAUSE) * (0.5 + Math.random() / 2)),
      signal,
    );
  }
}

function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, milliseconds);
    signal.addEventListener('abort', end);
  });
}
