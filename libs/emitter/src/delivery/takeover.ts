// This module begins a new attempt at a run, and repeats the request through any outage.
import { retryPause } from '#libs/api';
import { feedClosed } from '../errors.js';
import type { Timer } from '../platform.js';
import { asRunfeedError, type Takeover, type TakeoverRequest } from '../transports/transport.js';
import { explainRefusal } from './refusals.js';
import type { FeedState } from './send-queue.js';

/** Rejects with a refusal, or when the feed is closed. */
export async function takeOver(feed: FeedState, given: Omit<TakeoverRequest, 'key'>): Promise<Takeover> {
  let request = { ...given, key: crypto.randomUUID() };
  for (let failures = 1; ; failures++) {
    const outcome = await unlessClosed(feed, feed.transport.resume(request).catch(asRunfeedError));
    if (!(outcome instanceof Error)) return outcome;
    // An attempt whose answer was lost for long has ended before its agent was called, so another begins.
    if (outcome.code === 'attempt_ended') request = { ...given, key: crypto.randomUUID() };
    else if (!outcome.temporary) throw await explainRefusal(feed.transport, request.runId, outcome);
    feed.onRetry(outcome, request.runId, failures);
    let timer: Timer;
    const pause = new Promise((resolve) => (timer = setTimeout(resolve, retryPause(outcome, failures))));
    await unlessClosed(feed, pause).finally(() => clearTimeout(timer));
  }
}

async function unlessClosed<Result>(feed: FeedState, work: Promise<Result>): Promise<Result> {
  let waiter!: { stop(reason: unknown): void };
  const result = await new Promise<Result>((resolve, stop) => {
    feed.watchers.add((waiter = { stop }));
    void work.then(resolve);
  }).finally(() => feed.watchers.delete(waiter));
  if (feed.closed) throw feedClosed();
  return result;
}
