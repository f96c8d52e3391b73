/** Enforces a credential's expiry, also on a request that is still open then. Revoking one makes it expire at once. */
import { RunfeedError } from '#libs/events';
import type { Credential } from './credential.js';

const LONGEST_TIMER = 2 ** 31 - 1;

export function tokenExpired(): RunfeedError {
  return new RunfeedError(
    'token_expired',
    'The token has expired; get a new one from POST /v1/tokens, or your identity provider.',
  );
}

export function credentialRevoked(): RunfeedError {
  return new RunfeedError('unauthorized', 'The API key or token has been revoked.');
}

/** For a credential that `hasExpired`. */
export function expiryError({ revocation, role }: Credential): RunfeedError {
  if (revocation?.isRevoked()) return credentialRevoked();
  return role ? new RunfeedError('unauthorized', 'The API key has expired.') : tokenExpired();
}

export function checkUnexpired(credential: Credential | undefined): void {
  if (credential && hasExpired(credential)) throw expiryError(credential);
}

export function hasExpired({ expiresAt, revocation }: Credential): boolean {
  return (expiresAt !== undefined && expiresAt <= Date.now()) || revocation?.isRevoked() === true;
}

/** Calls back once, and never before it has returned. Gives the function that stops waiting. */
export function onExpiry(credential: Credential, callback: () => void): () => void {
  const { expiresAt, revocation } = credential;
  let timer: NodeJS.Timeout | undefined;
  const stop = (): void => {
    clearTimeout(timer);
    stopListening?.();
  };
  const expire = (): void => {
    stop();
    callback();
  };
  const wait = (): void => {
    const end = revocation?.isRevoked() ? 0 : expiresAt;
    if (end === undefined) return;
    // A timer may fire early, and a token may last longer than the longest one.
    const delay = Math.max(0, Math.min(end - Date.now(), LONGEST_TIMER));
    timer = setTimeout(() => (hasExpired(credential) ? expire() : wait()), delay);
  };
  const stopListening = revocation?.changes.onChange(() => revocation.isRevoked() && expire());
  wait();
  return stop;
}
