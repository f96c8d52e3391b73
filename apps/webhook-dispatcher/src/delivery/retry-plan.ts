// This module decides when a failed delivery is tried again, and whether the failure uses up one of its attempts.

const JITTER = 0.1;
/** Seconds of Retry-After that cost a delivery nothing. Without a limit it could hold back its run for ever. */
const FREE_THROTTLING = 15 * 60;

/** Durations are in seconds. */
export interface Failure {
  /** Counted from 1, without the attempts that Retry-After excused. */
  attempt: number;
  /** 0 if the endpoint named no time. */
  retryAfter: number;
  /** What the endpoint asked this delivery to wait before. */
  throttledFor: number;
}

export interface RetryPlan {
  usesAttempt: boolean;
  /** Seconds, or nothing if the attempts are used up. */
  wait: number | undefined;
}

export function planRetry(schedule: number[], { attempt, retryAfter, throttledFor }: Failure): RetryPlan {
  const jitter = 1 + Math.random() * JITTER;
  if (retryAfter > 0 && throttledFor < FREE_THROTTLING) return { usesAttempt: false, wait: retryAfter * jitter };
  const scheduled = schedule[attempt - 1];
  return { usesAttempt: true, wait: scheduled === undefined ? undefined : Math.max(scheduled * jitter, retryAfter) };
}
