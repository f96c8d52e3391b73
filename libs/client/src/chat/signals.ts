/** This module stands in for the members of `AbortSignal` that React Native lacks. */

/** How long a request that a person waits for may take. */
export const REQUEST_TIMEOUT_MS = 10_000;

export function timeoutSignal(milliseconds: number): AbortSignal {
  if (typeof AbortSignal.timeout === 'function') return AbortSignal.timeout(milliseconds);
  const timeout = new AbortController();
  setTimeout(() => timeout.abort(), milliseconds);
  return timeout.signal;
}

export function abortReason(signal: AbortSignal): Error {
  return (signal.reason as Error | undefined) ?? Object.assign(new Error('It was aborted.'), { name: 'AbortError' });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortReason(signal);
}
