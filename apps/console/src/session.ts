// This module holds the API key, what it may do, and the client that the console's requests use.
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { createClient, type Client } from '#libs/client';

const ITEM = 'runfeed.key';

/** Relative to the page, so that the console works under a proxy's path prefix. */
export const API_URL = new URL('.', location.href).href.replace(/\/$/, '');

type Scope = 'read' | 'publish' | 'cancel' | 'answer' | 'manage';

/** As `GET /v1/whoami` gives it. */
export interface Identity {
  tenant: string;
  root: boolean;
  /** Null for a token. */
  role: string | null;
  scopes: Scope[];
  run_ids: string[] | null;
}

export interface Session extends Pick<Identity, 'root' | 'role'> {
  client: Client;
  /** The tenant that is shown. */
  tenant: string;
  may(this: void, scope: Scope): boolean;
  signOut(this: void, reason?: string): void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  return useContext(SessionContext)!;
}

export function clientFor(apiKey: string, tenant?: string): Client {
  return createClient({ url: API_URL, apiKey, tenant });
}

/** Rejects a credential that the console could show nothing to. */
export async function identify(apiKey: string): Promise<Identity> {
  const identity = await clientFor(apiKey).request<Identity>('GET', '/v1/whoami');
  if (identity.run_ids) throw new UselessCredential('That is a token for some runs. The console needs an API key.');
  if (!identity.scopes.includes('read'))
    throw new UselessCredential('That key can only publish. The console needs a read key or a full one.');
  return identity;
}

export class UselessCredential extends Error {}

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
