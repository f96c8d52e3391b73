/** This module repeats a request whose failure may pass. */
import { backoffPause, type Backoff } from '#libs/events';
import { ClientError } from '../error.js';
import { delay, isOutage, retryWarner } from '../outage.js';
import { throwIfAborted } from './signals.js';

const BACKOFF: Backoff = { first: 100, longest: 2_000 };
/** How long a run may take to begin after the app's route has named it. It may be waiting in a task queue. */
export const RUN_START_TIMEOUT_MS = 15 * 60_000;

/** A token for labels is refused for a run until that run is stored with them. */
export function mayBeEarly(error: unknown): boolean {
  return error instanceof ClientError && (error.status === 403 || error.status === 404);
}

export async function retry<Result>(
  attempt: () => Promise<Result>,
  mayPass: (error: unknown, elapsedMs: number) => boolean,
  signal?: AbortSignal,
): Promise<Result> {
  const began = Date.now();
  const warn = retryWarner();
  for (let failures = 1; ; failures++) {
    throwIfAborted(signal);
    try {
      return await attempt();
    } catch (error) {
      if (!mayPass(error, Date.now() - began)) throw error;
      if (isOutage(error) && !signal?.aborted) warn(error);
      const asked = error instanceof ClientError ? error.retryAfter * 1_000 : 0;
      await delay(Math.max(backoffPause(BACKOFF, failures), asked), signal);
    }
  }
}
