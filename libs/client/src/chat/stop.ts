/** This module tells the chat's `stop()` from other aborts, and cancels the run. */
import type { Http } from '../http.js';
import { isOutage } from '../outage.js';
import { mayBeEarly, retry, RUN_START_TIMEOUT_MS } from './retry.js';
import { timeoutSignal } from './signals.js';

const CANCEL_TIMEOUT_MS = 300_000;
const ATTEMPT_TIMEOUT_MS = 15_000;

/** Counts across transports, since a component may make a new one each time it renders. */
let resumes = 0;

export function noteResume(): void {
  resumes++;
}

/**
 * The SDK aborts a resumed stream on `stop()`, but also when `resumeStream()` is called again. In the second case it
 * calls the transport straight after the abort, before any microtask.
 */
export function onStopOfResumed(signal: AbortSignal | undefined, stop: () => void): void {
  signal?.addEventListener('abort', () => {
    const before = resumes;
    queueMicrotask(() => resumes === before && stop());
  });
}

/** Keeps trying through an outage, and until a run that `hasBegun` denies has had time to begin. */
export async function cancelRun(http: Http, runId: string, hasBegun: boolean, onOutage?: () => void): Promise<void> {
  const path = `/v1/runs/${encodeURIComponent(runId)}/cancel`;
  const request = { method: 'POST', body: {}, runIds: [runId], keepalive: true };
  const response = await retry(
    () => http(path, { ...request, signal: timeoutSignal(ATTEMPT_TIMEOUT_MS) }),
    (error, elapsedMs) => {
      if (!isOutage(error)) return !hasBegun && mayBeEarly(error) && elapsedMs < RUN_START_TIMEOUT_MS;
      onOutage?.();
      return elapsedMs < CANCEL_TIMEOUT_MS;
    },
  );
  await response.body?.cancel();
}
