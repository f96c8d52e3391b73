// This module knows where each vendor is, and the variables that point its SDKs at the proxy.
import { CommandError } from '../failure.js';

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
}

/** Variables that pointed at different places get a route each. */
export function routesOf(env: NodeJS.ProcessEnv): Route[] {
  return Object.entries(VENDORS).flatMap(([vendor, { base, variables }]) => {
    const given = variables.map((variable) => baseIn(env, variable));
    const main = given.find(Boolean) ?? new URL(base);
    return variables.map((variable, index) => {
      const own = given[index] ?? main;
      return { name: own.href === main.href ? vendor : `${vendor}-${index}`, variable, isAlias: index > 0, base: own };
    });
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

function baseIn(env: NodeJS.ProcessEnv, variable: string): URL | undefined {
  const given = env[variable]?.trim();
  if (!given) return undefined;
  const url = URL.parse(variable === 'OLLAMA_HOST' && !given.includes('://') ? ollamaUrl(given) : given);
  if (url && /^https?:$/.test(url.protocol)) return url;
  // The value is not repeated, as it may hold a key.
  throw new CommandError(`${variable} must be a URL that starts with http:// or https://.`);
}

/** Ollama takes a host, a port or both. */
function ollamaUrl(address: string): string {
  const [, host, port, path] = /^([^/]*?)(:\d+)?(\/.*)?$/s.exec(address)!;
  return `http://${host || '127.0.0.1'}${port ?? ':11434'}${path ?? ''}`;
}
