// This module knows where each vendor is, and the variables that point its SDKs at the proxy.
import { isIPv6 } from 'node:net';
import { warn } from './notes.js';

/** The first variable is that of the vendor's own SDKs. Frameworks read the others. */
const VENDORS = {
  openai: { base: 'https://api.openai.com/v1', variables: ['OPENAI_BASE_URL', 'OPENAI_API_BASE'] },
  anthropic: {
    base: 'https://api.anthropic.com',
    variables: ['ANTHROPIC_BASE_URL', 'ANTHROPIC_API_URL', 'ANTHROPIC_API_BASE'],
  },
  gemini: { base: 'https://generativelanguage.googleapis.com', variables: ['GOOGLE_GEMINI_BASE_URL'] },
  ollama: { base: 'http://127.0.0.1:11434', variables: ['OLLAMA_HOST', 'OLLAMA_API_BASE'] },
};

/** Tells an `exec` inside another where the outer proxy is. */
export const OUTER_PROXY = 'RUNFEED_EXEC_PROXY';

export interface Route {
  /** The first segment of the proxy's path. */
  name: string;
  variable: string;
  isAlias: boolean;
  base: URL;
}

export interface Destination {
  base: URL;
  /** With the query. */
  path: string;
  /** Whether to tell the outer proxy that this call is recorded already. */
  isRecorded?: boolean;
}

/** Each variable leads where it pointed, or else to its vendor. One that holds no URL gets no route. */
export function routesOf(env: NodeJS.ProcessEnv): Route[] {
  return Object.entries(VENDORS).flatMap(([vendor, { base, variables }]) => {
    const bases = variables.map((variable) => (isSet(env, variable) ? baseIn(env, variable) : new URL(base)));
    return variables.flatMap((variable, index) => {
      const own = bases[index];
      if (!own) return [];
      return {
        name: own.href === bases[0]?.href ? vendor : `${vendor}-${index}`,
        variable,
        isAlias: index > 0,
        base: own,
      };
    });
  });
}

/**
 * Leaves a variable unset if another one leads elsewhere. Libraries differ in which they prefer, so setting it would
 * send some library's key to a host that it would not have called.
 */
export function routesForCommand(env: NodeJS.ProcessEnv): Route[] {
  const routes = routesOf(env);
  return Object.values(VENDORS).flatMap(({ base, variables }) => {
    const own = routes.filter(({ variable }) => variables.includes(variable));
    // OpenAI's client for Azure prefers `OPENAI_BASE_URL` to its endpoint.
    const rivals = variables.includes('OPENAI_BASE_URL') ? [...variables, 'AZURE_OPENAI_ENDPOINT'] : variables;
    const leadsToVendor = (name: string): boolean =>
      own.some((route) => route.variable === name && route.base.href === new URL(base).href);
    const rival = rivals.find((name) => isSet(env, name) && !leadsToVendor(name));
    if (!rival) return own;
    if (!isSet(env, variables[0]!))
      warn(`${rival} is set, so ${variables[0]} is left unset. Set it to have its calls recorded.`);
    return own.filter(({ variable }) => isSet(env, variable));
  });
}

/** A request chooses only a path below a route's base. */
export function destinationOf(routes: Route[], target: string): Destination | undefined {
  const [, name, rest = '', query] = /^\/([\w-]+)(\/[^?]*)?(?:\?(.*))?$/.exec(target) ?? [];
  const base = routes.find((route) => route.name === name)?.base;
  const plain = rest.replace(/%2e/gi, '.').replace(/%2f|%5c|\\/gi, '/');
  if (!base || /\/\.\.(\/|;|$)/.test(plain)) return undefined;
  // The AI SDK takes Anthropic's variable to include the version, and Anthropic's SDKs do not.
  const lacksVersion = base.href === `${VENDORS.anthropic.base}/` && rest.startsWith('/messages');
  const path = `${base.pathname.replace(/\/+$/, '')}${lacksVersion ? '/v1' : ''}${rest}`.replace(/^\/*/, '/');
  const queries = [base.search.slice(1), query].filter(Boolean);
  return { base, path: queries.length > 0 ? `${path}?${queries.join('&')}` : path };
}

export function variablesFor(routes: Route[], proxyUrl: string): Record<string, string> {
  return Object.fromEntries(routes.map(({ variable, name }) => [variable, `${proxyUrl}/${name}`]));
}

/** Keeps the command from sending what is meant for loopback to its own HTTP proxy. */
export function noProxyFor(env: NodeJS.ProcessEnv): Record<string, string> {
  if (!Object.keys(env).some((name) => /^(https?|all)_proxy$/i.test(name))) return {};
  const extended = (hosts = ''): string => (hosts === '*' ? hosts : `${hosts}${hosts && ','}127.0.0.1`);
  return { NO_PROXY: extended(env.NO_PROXY || env.no_proxy), no_proxy: extended(env.no_proxy || env.NO_PROXY) };
}

function isSet(env: NodeJS.ProcessEnv, variable: string): boolean {
  return Boolean(env[variable]?.trim());
}

/** Nothing if the variable holds no URL. */
function baseIn(env: NodeJS.ProcessEnv, variable: string): URL | undefined {
  const given = env[variable]!.trim();
  const url = URL.parse(variable === 'OLLAMA_HOST' ? ollamaUrl(given) : given);
  if (!url || !/^https?:$/.test(url.protocol)) {
    // The value is not repeated, as it may hold a key.
    warn(`${variable} is not an http:// or https:// URL, so calls that use it are not recorded.`);
    return undefined;
  }
  // These are addresses to listen on, and not every system connects to them.
  if (url.hostname === '0.0.0.0') url.hostname = '127.0.0.1';
  if (url.hostname === '[::]') url.hostname = '[::1]';
  return url;
}

/** Ollama takes a URL, or a host, a port or both, and ignores quotes around them. */
function ollamaUrl(given: string): string {
  const address = given.replace(/^["']+|["']+$/g, '');
  if (address.includes('://')) return address;
  if (isIPv6(address)) return `http://[${address}]:11434`;
  const [, host, port, path] = /^([^/]*?)(:\d+)?(\/.*)?$/s.exec(address)!;
  return `http://${host || '127.0.0.1'}${port ?? ':11434'}${path ?? ''}`;
}
