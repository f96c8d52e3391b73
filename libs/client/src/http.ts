/**
 * This module sends the client's HTTP requests, renews a refused token, and turns error responses into ClientError.
 */
import { ClientError } from './error.js';
import { stringify } from './json.js';

export interface ClientOptions {
  /** Default: the page's own origin. */
  url?: string;
  /** A token or the app's JWT. A function is called again whenever its token is refused, with the runs that the token must cover. */
  token?: string | ((runIds: string[]) => string | Promise<string>);
  /** For servers and consoles. Never ship one in a page. */
  apiKey?: string;
  /** The tenant that a root key acts in. Any other credential has its own. */
  tenant?: string;
  fetch?: typeof fetch;
}

export interface HttpRequest {
  method?: string;
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** Lets the request outlive its page. */
  keepalive?: boolean;
  runIds?: string[];
}

/** Resolves with a 2xx response. */
export type Http = (path: string, request: HttpRequest) => Promise<Response>;

/** The credential goes in a header, so it reaches no log of URLs. */
export function createHttp({ url = '', token, apiKey, tenant, fetch: given }: ClientOptions): Http {
  let current: string | undefined;
  return async (path, { body, headers, runIds = [], ...init }) => {
    // fetch would fail as it does in an outage, and a stream would then retry for ever.
    if (tenant && /[^ -~]/.test(tenant))
      throw new ClientError({ status: 400, code: 'invalid_request', detail: "A tenant's id must be printable ASCII." });
    for (let fresh = false; ;) {
      if (typeof token === 'function' && !current) [current, fresh] = [await token(runIds), true];
      const credential = typeof token === 'function' ? current : (token ?? apiKey);
      const response = await (given ?? fetch)(url.replace(/\/+$/, '') + path, {
        ...init,
        body: stringify(body),
        headers: {
          ...headers,
          ...(credential && { authorization: `Bearer ${credential}` }),
          ...(tenant !== undefined && { 'runfeed-tenant': tenant }),
        },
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
