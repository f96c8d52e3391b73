/** This module sends a person's feedback, and keeps their scores for a chat's messages. */
import { chatPath, getJson } from './chat/requests.js';
import { REQUEST_TIMEOUT_MS, timeoutSignal } from './chat/signals.js';
import type { Http } from './http.js';
import { subscribable, type Change, type Store } from './subscribable.js';

export interface Feedback {
  /** From 0 to 1. */
  score: number;
  comment?: string;
  /** Without it, the feedback is on the whole run. */
  message_id?: string;
}

export interface RatingsSnapshot {
  /** The person's own, by the message's id. */
  scores: Record<string, number | undefined>;
  /** Why the scores could not be loaded, or the latest was not stored. */
  problem?: Error;
}

export interface RatingsStore extends Store<RatingsSnapshot> {
  /** Shows the score at once, and takes it back if it is not stored. Resolves to whether it was, and never rejects. */
  rate(this: void, runId: string, messageId: string, score: number): Promise<boolean>;
}

export function createRatings(http: Http, chatId: string): RatingsStore {
  const stored = new Map<string, number>();
  const sending = new Set<[messageId: string, score: number]>();
  let change: Change<RatingsSnapshot> | undefined;
  let queue: Promise<unknown> = Promise.resolve();
  const show = (more?: Partial<RatingsSnapshot>): void =>
    change?.({ scores: Object.fromEntries([...stored, ...sending]), ...more });

  async function load(signal: AbortSignal): Promise<void> {
    let query = '';
    do {
      const path = `${chatPath(chatId)}/feedback${query}`;
      const { data, next_cursor } = await getJson<{ data: Feedback[]; next_cursor?: string }>(http, path, signal);
      // They come newest first, and what was given here meanwhile is newer still.
      for (const { message_id, score } of data)
        if (message_id && !stored.has(message_id)) stored.set(message_id, score);
      query = next_cursor ? `?cursor=${encodeURIComponent(next_cursor)}` : '';
    } while (query);
    show();
  }

  const store = subscribable<RatingsSnapshot>({ scores: {} }, (given) => {
    const subscribed = new AbortController();
    change = given;
    stored.clear();
    load(subscribed.signal).catch((problem: Error) => subscribed.signal.aborted || show({ problem }));
    return () => subscribed.abort();
  });

  /** With a time limit, since a score is shown while it is on its way, and later ones wait for it. */
  async function send(runId: string, body: Feedback): Promise<void> {
    const request = { method: 'POST', body, runIds: [runId], signal: timeoutSignal(REQUEST_TIMEOUT_MS) };
    await (await http(`/v1/runs/${encodeURIComponent(runId)}/feedback`, request)).text();
  }

  async function rate(runId: string, message_id: string, score: number): Promise<boolean> {
    const rating: [string, number] = [message_id, score];
    sending.add(rating);
    show({ problem: undefined });
    // One at a time, so that the last click is the one that counts.
    const sent = queue
      .then(() => send(runId, { score, message_id }))
      .then(
        () => void stored.set(...rating),
        (cause: Error) => new Error(`Not rated: ${cause.message}`, { cause }),
      );
    queue = sent;
    const problem = await sent;
    sending.delete(rating);
    show({ problem });
    return !problem;
  }
  return { ...store, rate };
}
