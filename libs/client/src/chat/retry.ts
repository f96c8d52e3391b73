/** This module repeats a request whose failure may pass. */
import { ClientError } from '../error.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 2_000;
/** How long a run may take to begin after the app's route has named it. */
export const RUN_START_TIMEOUT_MS = 30_000;

export function isOutage(error: unknown): boolean {
  return !(error instanceof ClientError) || error.status >= 500 || error.status === 429 || error.status === 408;
}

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
  for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
    signal?.throwIfAborted();
    try {
      return await attempt();
    } catch (error) {
      if (!mayPass(error, Date.now() - began)) throw error;
      await delay(Math.max(pauseMs, error instanceof ClientError ? error.retryAfter * 1_000 : 0), signal);
    }
  }
}

/** Resolves early if the signal aborts. */
export function delay(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', finish);
      resolve();
    };
    const timer = setTimeout(finish, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener('abort', finish);
  });
}
