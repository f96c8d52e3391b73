// This module holds the API key and the client that the console's requests use.
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { createClient, type Client } from '#libs/client';

const ITEM = 'runfeed.key';

/** Relative to the page, so that the console works under a proxy's path prefix. */
export const API_URL = new URL('.', location.href).href.replace(/\/$/, '');

export interface Session {
  client: Client;
  signOut(this: void, reason?: string): void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  return useContext(SessionContext)!;
}

export function clientFor(apiKey: string): Client {
  return createClient({ url: API_URL, apiKey });
}

export function storedKey(): string | undefined {
  return sessionStorage.getItem(ITEM) ?? undefined;
}

export function storeKey(key: string | undefined): void {
  if (key) sessionStorage.setItem(ITEM, key);
  else sessionStorage.removeItem(ITEM);
}

/** A browser never sends the fragment, so the key is in no server's log. This takes it off the screen too. */
export function takeKeyFromLink(): boolean {
  const key = new URLSearchParams(location.hash.slice(1)).get('key');
  if (key === null) return false;
  history.replaceState(null, '', location.pathname + location.search);
  storeKey(key);
  return true;
}
