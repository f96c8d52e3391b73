/**
 * This module sends the client's HTTP requests, renews a refused token, and turns error responses into ClientError.
 */
import { stringify } from './json.js';

export interface ClientOptions {
  /** Default: the page's own origin. */
  url?: string;
  /** A function is called again whenever its token is refused, with the runs that the token must cover. */
  token?: string | ((runIds: string[]) => string | Promise<string>);
  /** For servers and consoles. Never ship one in a page. */
  apiKey?: string;
  fetch?: typeof fetch;
}

/** An answer of the server's. `code` is stable. */
export class ClientError extends Error {
  override readonly name = 'ClientError';
  declare readonly status: number;
  declare readonly code: string;
  /** On a stream of many runs, the one that it is about. */
  declare readonly runId: string | undefined;
  /** Seconds. */
  declare readonly retryAfter: number;

  constructor({ status, code = 'unavailable', detail, retry_after = 0, run_id }: Problem) {
    super(detail ?? `The server answered ${status}.`);
    this.status = status;
    this.code = code;
    this.runId = run_id;
    this.retryAfter = retry_after;
  }
}

export interface Problem {
  status: number;
  code?: string;
  detail?: string;
  retry_after?: number;
  run_id?: string;
}

export interface HttpRequest {
  method?: string;
  body?: unknown;
  signal?: AbortSignal;
  runIds?: string[];
}

/** Resolves with a 2xx response. */
export type Http = (path: string, request: HttpRequest) => Promise<Response>;

/** The credential goes in a header, so it reaches no log of URLs. */
export function createHttp({ url = '', token, apiKey, fetch: given }: ClientOptions): Http {
  let current: string | undefined;
  return async (path, { method, body, signal, runIds = [] }) => {
    for (let fresh = false; ;) {
      if (typeof token === 'function' && !current) [current, fresh] = [await token(runIds), true];
      const credential = typeof token === 'function' ? current : (token ?? apiKey);
      const response = await (given ?? fetch)(url.replace(/\/+$/, '') + path, {
        method,
        signal,
        body: stringify(body),
        headers: credential ? { authorization: `Bearer ${credential}` } : {},
      });
      const { ok, status } = response;
      if (ok) return response;
      const problem = (await response.json().catch(() => undefined)) as object | undefined;
      if (typeof token !== 'function' || fresh || (status !== 401 && status !== 403))
        throw new ClientError({ ...problem, status });
      current = undefined;
    }
  };
}
