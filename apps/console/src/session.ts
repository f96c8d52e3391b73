// This module holds what the API key may do, and the client that the console's requests use.
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { ClientError, createClient, type Client } from '#libs/client';
import { adviceOnRefused, whyNoKey } from './pasted-key.js';

/** Relative to the page, so that the console works under a proxy's path prefix. */
export const API_URL = new URL('.', location.href).href.replace(/\/$/, '');

const READ_TIMEOUT = 15_000;
/** A webhook's test waits for its endpoint. */
const ACTION_TIMEOUT = 90_000;

type Scope = 'read' | 'publish' | 'cancel' | 'answer' | 'edit' | 'manage';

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
  /** Without a reason it is the user's wish, and holds for every tab. */
  signOut(this: void, reason?: string): void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  return useContext(SessionContext)!;
}

export function clientFor(apiKey: string, tenant?: string): Client {
  return createClient({ url: API_URL, apiKey, tenant, fetch: fetchWithTimeout });
}

/** A frozen server must show as a failure. Streams bring their own signal, and notice a silence themselves. */
function fetchWithTimeout(url: RequestInfo | URL, init: RequestInit = {}): Promise<Response> {
  const timeout = init.method === 'GET' ? READ_TIMEOUT : ACTION_TIMEOUT;
  return fetch(url, { ...init, signal: init.signal ?? AbortSignal.timeout(timeout) });
}

/** Rejects a credential that the console could show nothing to. */
export async function identify(apiKey: string): Promise<Identity> {
  const mistake = whyNoKey(apiKey);
  if (mistake) throw new UselessCredential(mistake);
  const identity = await clientFor(apiKey)
    .request<Identity>('GET', '/v1/whoami')
    .catch((error: unknown) => {
      if (!(error instanceof ClientError && (error.status === 401 || error.status === 403))) throw error;
      throw new UselessCredential(`${error.message} ${adviceOnRefused(apiKey) ?? ''}`.trim());
    });
  if (identity.run_ids) throw new UselessCredential('That is a token for some runs. The console needs an API key.');
  if (!identity.scopes.includes('read'))
    throw new UselessCredential('That key can only publish. The console needs a read key or a full one.');
  return identity;
}

export class UselessCredential extends Error {}
