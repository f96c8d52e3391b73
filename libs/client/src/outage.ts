/** This module tells a failure that may pass from a refusal, and makes sure that somebody hears of it. */
import { ClientError } from './error.js';

export function isOutage(error: unknown): boolean {
  return !(error instanceof ClientError) || error.status >= 500 || [0, 408, 429].includes(error.status);
}

/** fetch throws the same TypeError for a bad URL as for a lost network, so no error is taken to be harmless. */
export function asClientError(error: unknown): ClientError {
  if (error instanceof ClientError) return error;
  const { message = String(error), cause } = Object(error) as { message?: string; cause?: { message?: string } };
  const detail = `Cannot read from Runfeed: ${message}${cause?.message ? ` (${cause.message})` : ''}`;
  return Object.assign(new ClientError({ status: 0, code: 'request_failed', detail }), { cause: error });
}

/** Gives a function that warns of a failure which will be retried, unless it is the same as the one before. */
export function retryWarner(): (error: unknown) => void {
  let last: string | undefined;
  return (error) => {
    const { message, cause } = asClientError(error);
    if (message !== last) console.warn(`The Runfeed client will try again. ${message}`, ...(cause ? [cause] : []));
    last = message;
  };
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
