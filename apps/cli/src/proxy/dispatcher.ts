// This module opens the connections to vendors, by way of the HTTP proxy that the environment names.
import { Agent, EnvHttpProxyAgent, type Dispatcher } from 'undici';

const LOCAL_SERVER = /^http:\/\/(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/;

export const UNUSABLE_PROXY = 'HTTP_PROXY, HTTPS_PROXY and ALL_PROXY must be the URLs of HTTP or SOCKS5 proxies.';

/** Chooses how to reach a vendor. */
export type Dispatchers = (vendor: URL) => Dispatcher;

/** Nothing if a variable names a proxy that cannot be used. */
export function openDispatchers(env: NodeJS.ProcessEnv): Dispatchers | undefined {
  const [httpProxy, httpsProxy] = ['HTTP_PROXY', 'HTTPS_PROXY'].map((name) => proxyIn(env, name));
  if ([httpProxy, httpsProxy].some((url) => url && !/^(https?|socks5?):$/.test(URL.parse(url)?.protocol ?? '')))
    return undefined;
  const direct = new Agent();
  const proxied = new EnvHttpProxyAgent({ httpProxy, httpsProxy, proxyTunnel: false, connect: { timeout: 0 } });
  // To an HTTP proxy, loopback is its own machine, and not the one where a local model runs.
  return ({ origin }) => (LOCAL_SERVER.test(origin) ? direct : proxied);
}

/** Reads the variables as curl does. undici always lets a SOCKS proxy resolve names, which curl calls `socks5h`. */
function proxyIn(env: NodeJS.ProcessEnv, name: string): string {
  const given = env[name.toLowerCase()] || env[name] || env.all_proxy || env.ALL_PROXY || '';
  return given.replace(/^(?!\w+:\/\/)(?=.)/, 'http://').replace(/^socks5h:/, 'socks5:');
}
