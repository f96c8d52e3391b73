// This module is the proxy's HTTP server. It forwards every request, and has the model calls among them recorded.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { CommandError } from '../failure.js';
import type { Dispatchers } from './dispatcher.js';
import { forward, forwardUpgrade, RECORDED_HEADER } from './forward.js';
import { Keys } from './keys.js';
import { ModelCall } from './model-call.js';
import { formatOf } from './requests/index.js';
import { destinationOf, OUTER_PROXY, type Route } from './routes.js';

const NO_ROUTE = JSON.stringify({
  error: { message: 'The Runfeed proxy serves only paths below /openai, /anthropic, /gemini and /ollama.' },
});

export interface ProxyServer {
  url: string;
  hasSeenCall(): boolean;
  /** Cuts the calls that are under way. */
  close(): void;
}

export async function startServer(
  routes: Route[],
  dispatcherFor: Dispatchers,
  port: number,
  onCall: (call: ModelCall, request: IncomingMessage) => void,
): Promise<ProxyServer> {
  let hasSeenCall = false;
  // The command and the vendor decide how long to wait.
  const limits = { requestTimeout: 0, headersTimeout: 0, keepAliveTimeout: 0, maxHeaderSize: 256 * 1024 };
  const server = createServer(limits, (request, response) => {
    const destination = destinationOf(routes, request.url!);
    if (!destination) return void response.writeHead(404, { 'content-type': 'application/json' }).end(NO_ROUTE);
    const format = formatOf(request.method!, destination.path.split('?')[0]!);
    hasSeenCall ||= format !== undefined;
    const isOurs = format && !request.headers[RECORDED_HEADER];
    const call = isOurs ? new ModelCall(format, request, new Keys(request, destination)) : undefined;
    const isRecorded = format !== undefined && destination.base.origin === process.env[OUTER_PROXY];
    forward(dispatcherFor(destination.base), { ...destination, isRecorded }, request, response, call);
    if (call) onCall(call, request);
  });
  server.on('upgrade', (request, socket, head) => {
    socket.on('error', () => socket.destroy()).unshift(head);
    const destination = destinationOf(routes, request.url!);
    if (destination) forwardUpgrade(dispatcherFor(destination.base), destination, request, socket);
    else socket.end(`HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n${NO_ROUTE}`);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const loop = routes.find(({ base }) => base.origin.replace('//localhost:', '//127.0.0.1:') === url);
  if (loop) throw new CommandError(`${loop.variable} points at this proxy. Unset it, or set it to the vendor's URL.`);
  return { url, hasSeenCall: () => hasSeenCall, close: () => server.close().closeAllConnections() };
}
