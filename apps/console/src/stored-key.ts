// This module keeps the API key for one tab, until any tab signs out.

const KEY = 'runfeed.key';
/** In local storage, the time of the last sign-out. In session storage, what that was when the key was stored. */
const SIGN_OUT = 'runfeed.sign-out';

const lastSignOut = (): string => localStorage.getItem(SIGN_OUT) ?? '';

/** It compares, and relies on no message, since a tab may be asleep or on another site when one signs out. */
export function storedKey(): string | undefined {
  if ((sessionStorage.getItem(SIGN_OUT) ?? '') !== lastSignOut()) storeKey(undefined);
  return sessionStorage.getItem(KEY) ?? undefined;
}

export function storeKey(key: string | undefined): void {
  sessionStorage.setItem(SIGN_OUT, lastSignOut());
  if (key) sessionStorage.setItem(KEY, key);
  else sessionStorage.removeItem(KEY);
}

export function signOutOfAllTabs(): void {
  localStorage.setItem(SIGN_OUT, String(Date.now()));
}

/** Calls back when another tab may have signed out, and when Back brings up this page as it was left. */
export function watchStoredKey(onChange: () => void): () => void {
  const watching = new AbortController();
  for (const type of ['storage', 'pageshow']) addEventListener(type, onChange, { signal: watching.signal });
  return () => watching.abort();
}

/** A browser never sends the fragment, so the key is in no server's log. This takes it off the screen too. */
export function takeKeyFromLink(): boolean {
  const key = new URLSearchParams(location.hash.slice(1)).get('key');
  if (key === null) return false;
  history.replaceState(null, '', location.pathname + location.search);
  storeKey(key);
  return true;
}
