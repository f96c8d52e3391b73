/**
 * This module sends the client's HTTP requests, renews a refused token, and turns error responses into ClientError.
 */
import { ClientError } from './error.js';
import { stringify } from './json.js';
import { Tokens } from './tokens.js';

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
  /** Called when the request has its token, and leaves. */
  onSend?(this: void): void;
}

export interface Http {
  /** Resolves with a 2xx response, or a 304. */
  (path: string, request: HttpRequest): Promise<Response>;
  /** The server's. */
  readonly url?: string;
  /** Whether the app is asked for tokens that cover a request's runs. */
  readonly asksForTokens?: boolean;
}

/** The credential goes in a header, so it reaches no log of URLs. */
export function createHttp({ url = '', token, apiKey, tenant, fetch: given }: ClientOptions): Http {
  const tokens = typeof token === 'function' ? new Tokens(token) : undefined;
  const fixed = typeof token === 'function' ? undefined : (token ?? apiKey);
  const http: Http = async (path, { body, headers, runIds = [], onSend, ...init }) => {
    checkHeader("A tenant's id", tenant);
    checkHeader('A token or API key', fixed?.trim());
    for (let kept = tokens?.find(runIds); ; kept = undefined) {
      const credential = tokens ? (kept ?? (await tokens.renew(runIds, init.signal))) : fixed;
      onSend?.();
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
      if (ok || status === 304) return response;
      const problem = await jsonOf<object>(response).catch(() => undefined);
      if (!kept || (status !== 401 && status !== 403)) throw new ClientError({ ...problem, status });
      if (status === 401) tokens?.forget(kept);
    }
  };
  return Object.assign(http, { url, asksForTokens: tokens !== undefined });
}

export async function jsonOf<Answer>(response: Response): Promise<Answer> {
  return JSON.parse(await response.text()) as Answer;
}

/** fetch would fail as it does in an outage, and a stream would then retry for ever. */
function checkHeader(name: string, value: string | undefined): void {
  if (value && /[^ -~]/.test(value))
    throw new ClientError({ status: 400, code: 'invalid_request', detail: `${name} must be printable ASCII.` });
}
