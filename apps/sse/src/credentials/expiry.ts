/** Enforces a token's expiry, also on a request that is still open then. */
import { RunfeedError } from '#libs/events';
import type { Credential } from './credential.js';

const LONGEST_TIMER = 2 ** 31 - 1;

export function tokenExpired(): RunfeedError {
  return new RunfeedError('token_expired', 'The token has expired; get a new one from POST /v1/tokens.');
}

export function checkUnexpired(credential: Credential | undefined): void {
  if (hasExpired(credential)) throw tokenExpired();
}

export function hasExpired(credential: Credential | undefined): boolean {
  return credential?.expiresAt !== undefined && credential.expiresAt <= Date.now();
}

/** Calls back once the token has expired, and never for a key. Gives the function that stops waiting. */
export function onExpiry(credential: Credential, callback: () => void): () => void {
  const { expiresAt } = credential;
  let timer: NodeJS.Timeout | undefined;
  const wait = (): void => {
    if (expiresAt === undefined) return;
    // A timer may fire early, and a token may last longer than the longest one.
    const delay = Math.max(0, Math.min(expiresAt - Date.now(), LONGEST_TIMER));
    timer = setTimeout(() => (hasExpired(credential) ? callback() : wait()), delay);
  };
  wait();
  return () => clearTimeout(timer);
}
