/**
 * This module turns the events from multiplexer.ts or connection.ts into the async iterators that an app gets from
 * `client.events()` and `client.watch()`.
 */
import type { RunEvent } from '#libs/events';
import { stayConnected } from './connection.js';
import type { ClientError } from './error.js';
import { eventsIn } from './frames.js';
import type { Http } from './http.js';
import type { Multiplexer } from './multiplexer.js';

/** A consumer this far behind leaves the shared connection, and comes back when it has caught up. */
const MAX_QUEUED_EVENTS = 5_000;

/** Events that have arrived and not been taken. */
class EventQueue {
  waiting: RunEvent[] = [];
  #ending: { error?: unknown } | undefined;
  #wake = (): void => undefined;

  put(events: RunEvent[]): void {
    this.waiting = this.waiting.concat(events);
    this.#wake();
  }

  readonly close = (error?: unknown): void => {
    this.#ending ??= { error };
    this.#wake();
  };

  async *drain(signal: AbortSignal | undefined, onEmpty: () => void): AsyncGenerator<RunEvent, void> {
    const stop = (): void => this.close();
    signal?.addEventListener('abort', stop);
    try {
      while (!signal?.aborted) {
        for (const event of this.waiting.splice(0)) if (!signal?.aborted) yield event;
        if (this.waiting.length > 0) continue;
        if (this.#ending?.error) throw this.#ending.error as ClientError;
        if (this.#ending) return;
        onEmpty();
        await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    } finally {
      signal?.removeEventListener('abort', stop);
    }
  }
}

export async function* runEvents(
  multiplexer: Multiplexer,
  runId: string,
  after: number,
  signal?: AbortSignal,
): AsyncGenerator<RunEvent, void> {
  const queue = new EventQueue();
  let leave: (() => void) | undefined;
  const listener = {
    runId,
    cursor: after,
    onEnd: queue.close,
    onEvents: (events: RunEvent[]): void => {
      queue.put(events);
      if (queue.waiting.length <= MAX_QUEUED_EVENTS) return;
      leave?.();
      leave = undefined;
    },
  };
  try {
    yield* queue.drain(signal, () => (leave ??= multiplexer.add(listener)));
  } finally {
    leave?.();
  }
}

/** On a connection of its own, which reads only as fast as events are taken. */
export async function* labelledEvents(http: Http, query: string, signal?: AbortSignal): AsyncGenerator<RunEvent, void> {
  const queue = new EventQueue();
  const connection = new AbortController();
  let cursor = '';
  let taken = (): void => undefined;
  stayConnected(
    http,
    {
      request: () => [`/v1/stream?${query}&after=${cursor}`],
      receive: (frames) => {
        queue.put(eventsIn(frames));
        for (const { id } of frames) cursor = id ?? cursor;
        return new Promise<void>((resolve) => (taken = resolve));
      },
    },
    connection.signal,
  ).then(queue.close, queue.close);
  try {
    yield* queue.drain(signal, () => taken());
  } finally {
    connection.abort();
    taken();
  }
}
