// This module is the proxy's HTTP server. It forwards every request, and has the model calls among them recorded.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { EnvHttpProxyAgent, type Dispatcher } from 'undici';
import { CommandError } from '../failure.js';
import { forward, forwardUpgrade } from './forward.js';
import { Keys } from './keys.js';
import { ModelCall } from './model-call.js';
import { formatOf } from './requests/index.js';
import { destinationOf, type Route } from './routes.js';

const NO_ROUTE = JSON.stringify({
  error: { message: 'The Runfeed proxy serves only paths below /openai, /anthropic, /gemini and /ollama.' },
});

export interface ProxyServer {
  url: string;
  /** Cuts the calls that are under way. */
  close(): void;
}

export async function startServer(
  routes: Route[],
  port: number,
  onCall: (call: ModelCall, request: IncomingMessage) => void,
): Promise<ProxyServer> {
  const dispatcher = openDispatcher();
  // The command and the vendor decide how long to wait.
  const limits = { requestTimeout: 0, headersTimeout: 0, keepAliveTimeout: 0, maxHeaderSize: 256 * 1024 };
  const server = createServer(limits, (request, response) => {
    const destination = destinationOf(routes, request.url!);
    if (!destination) return void response.writeHead(404, { 'content-type': 'application/json' }).end(NO_ROUTE);
    const format = formatOf(request.method!, destination.path.split('?')[0]!);
    const call = format && new ModelCall(format, request, new Keys(request, destination));
    forward(dispatcher, destination, request, response, call);
    if (call) onCall(call, request);
  });
  server.on('upgrade', (request, socket, head) => {
    socket.on('error', () => socket.destroy()).unshift(head);
    const destination = destinationOf(routes, request.url!);
    if (destination) forwardUpgrade(dispatcher, destination, request, socket);
    else socket.end(`HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n${NO_ROUTE}`);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const loop = routes.find(({ base }) => base.origin.replace('//localhost:', '//127.0.0.1:') === url);
  if (loop) throw new CommandError(`${loop.variable} points at this proxy. Unset it, or set it to the vendor's URL.`);
  return { url, close: () => server.close().closeAllConnections() };
}

function openDispatcher(): Dispatcher {
  // Like curl, take a proxy with no scheme for an HTTP one.
  const proxyIn = (name: string): string =>
    (process.env[name.toLowerCase()] || process.env[name] || '').replace(/^(?!\w+:\/\/)(?=.)/, 'http://');
  const [httpProxy, httpsProxy] = [proxyIn('HTTP_PROXY'), proxyIn('HTTPS_PROXY')];
  try {
    return new EnvHttpProxyAgent({ httpProxy, httpsProxy, proxyTunnel: false, connect: { timeout: 0 } });
  } catch {
    throw new CommandError('HTTP_PROXY and HTTPS_PROXY must be the URLs of proxies.');
  }
}
