// This module opens a webhook's connection as a tunnel through an HTTP proxy. It asks the proxy for an address, where
// undici's ProxyAgent would give it the name, which the proxy could resolve to a private address.
import type { LookupAddress } from 'node:dns';
import { isIP, isIPv6, type LookupFunction, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { buildConnector, Client } from 'undici';
import { messageOf } from '#libs/events';
import { withoutBrackets } from './address-guard.js';

export function proxyConnector(proxy: URL, lookup: LookupFunction, timeout: number): buildConnector.connector {
  const connect = buildConnector({ timeout });
  const credentials = Buffer.from(unescape(`${proxy.username}:${proxy.password}`)).toString('base64');
  const authorization = proxy.username || proxy.password ? { 'proxy-authorization': `Basic ${credentials}` } : {};

  const tunnelTo = async (target: string): Promise<Socket> => {
    const client = new Client(proxy.origin, { connect, headersTimeout: timeout });
    try {
      const headers = { ...authorization, host: target };
      const { socket, statusCode } = await client.connect({ path: target, headers });
      // An error before the socket's next owner listens would end the process.
      socket.on('error', () => {});
      if (statusCode >= 200 && statusCode < 300) return socket as Socket;
      socket.destroy();
      throw new Error(`HTTP ${statusCode}`);
    } finally {
      void client.destroy();
    }
  };

  const open = async ({ hostname, port, protocol }: buildConnector.Options): Promise<Socket> => {
    let failure: unknown;
    for (const address of await addressesOf(withoutBrackets(hostname), lookup)) {
      const host = isIPv6(address) ? `[${address}]` : address;
      try {
        return await tunnelTo(`${host}:${port || (protocol === 'https:' ? 443 : 80)}`);
      } catch (error) {
        failure = error;
      }
    }
    throw new Error(`the proxy opened no tunnel: ${messageOf(failure)}`);
  };

  return (options, callback) => {
    open(options).then(
      (socket) =>
        options.protocol === 'https:' ? connect({ ...options, httpSocket: socket }, callback) : callback(null, socket),
      (error: Error) => callback(error, null),
    );
  };
}

function addressesOf(host: string, lookup: LookupFunction): Promise<string[]> {
  if (isIP(host)) return Promise.resolve([host]);
  return new Promise((resolve, reject) =>
    lookup(host, { all: true }, (error, found) =>
      error ? reject(error) : resolve((found as LookupAddress[]).map(({ address }) => address)),
    ),
  );
}
