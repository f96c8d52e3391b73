/** This module makes the chat code's requests for JSON, and watches a chat's runs. */
import type { RunEvent } from '#libs/events';
import { stayConnected, type ConnectionState } from '../connection.js';
import type { ClientError } from '../error.js';
import { eventsIn } from '../frames.js';
import { jsonOf, type Http } from '../http.js';
import { isOutage } from '../outage.js';
import { retry } from './retry.js';

export const chatPath = (chatId: string): string => `/v1/chats/${encodeURIComponent(chatId)}`;
export const chatLabel = (chatId: string): string => `label=${encodeURIComponent(`chat:${chatId}`)}`;

/** Keeps trying through an outage, until the signal aborts. */
export function getJson<Answer>(http: Http, path: string, signal?: AbortSignal, runIds?: string[]): Promise<Answer> {
  return retry(async () => jsonOf<Answer>(await http(path, { signal, runIds })), isOutage, signal);
}

export interface ChatWatcher {
  /**
   * The first call comes as soon as the server has fixed which runs it will send, perhaps with no events. Every run
   * that had not ended by then comes from its start, so what is loaded after that call leaves no gap.
   */
  onEvents(events: RunEvent[]): void;
  onState?(this: void, state: ConnectionState, problem?: ClientError): void;
  parse?(this: void, json: string): unknown;
}

/** Resolves when the signal aborts, and rejects if the server refuses. */
export async function watchRuns(http: Http, query: string, watcher: ChatWatcher, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return;
  const connection = new AbortController();
  signal.addEventListener('abort', () => connection.abort());
  let cursor = '';
  await stayConnected(
    http,
    {
      request: () => [`/v1/stream?${query}&after=${cursor}`],
      receive: (frames) => {
        const events = eventsIn(frames, watcher.parse);
        for (const { id } of frames) cursor = id ?? cursor;
        if (cursor) watcher.onEvents(events);
      },
      onState: watcher.onState,
    },
    connection.signal,
  );
}
