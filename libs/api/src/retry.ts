// This module repeats a request that failed for a temporary reason.
import { retry, throwError, timer, type MonoTypeOperatorFunction } from 'rxjs';
import { backoffPause, RunfeedError, type Backoff } from '#libs/events';

const BACKOFF: Backoff = { first: 50, longest: 2_000 };
const LONGEST_RETRY_AFTER = 3_600_000;

export interface RetryOptions {
  /** Without it, for ever. The count starts again after each value. */
  retries?: number;
  onRetry?(error: RunfeedError, attempt: number): void;
}

/** Milliseconds to wait after a failed attempt: jittered, capped backoff, and never less than the server asked. */
export function retryPause(error: RunfeedError, attempt: number): number {
  const asked = Math.min(Number(error.details.retry_after) * 1000 || 0, LONGEST_RETRY_AFTER);
  return Math.max(backoffPause(BACKOFF, attempt), asked);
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
