// This module repeats a request that failed for a temporary reason.
import { retry, throwError, timer, type MonoTypeOperatorFunction } from 'rxjs';
import { RunfeedError } from '#libs/events';

const FIRST_PAUSE = 50;
const LONGEST_PAUSE = 2_000;
const LONGEST_RETRY_AFTER = 3_600_000;

export interface RetryOptions {
  /** Without it, for ever. The count starts again after each value. */
  retries?: number;
  onRetry?(error: RunfeedError, attempt: number): void;
}

/** Milliseconds to wait after a failed attempt: jittered, capped backoff, and never less than the server asked. */
export function retryPause(error: RunfeedError, attempt: number): number {
  const backoff = Math.min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE) * (0.5 + Math.random() / 2);
  const asked = Math.min(Number(error.details.retry_after) * 1000 || 0, LONGEST_RETRY_AFTER);
  return Math.max(backoff, asked);
}

/** Retries temporary errors, each after its `retryPause`. */
export function retryTemporary<T>({ retries, onRetry }: RetryOptions = {}): MonoTypeOperatorFunction<T> {
  return retry({
    count: retries,
    resetOnSuccess: true,
    delay: (error: unknown, attempt) => {
      if (!(error instanceof RunfeedError && error.temporary)) return throwError(() => error);
      onRetry?.(error, attempt);
      return timer(retryPause(error, attempt));
    },
  });
}
