// This module opens a webhook's connection, and only to an address that address-guard.ts allows.
import type { LookupAddress } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { buildConnector } from 'undici';
import { refusal, withoutBrackets, type AddressGuard } from './address-guard.js';
import { NameResolver } from './name-resolver.js';
import { proxyConnector } from './proxy-connector.js';

const CONNECT_TIMEOUT = 10_000;

export interface Network {
  resolve(hostname: string): Promise<LookupAddress[]>;
  /** The connector must get a name's addresses from `lookup` alone. */
  connector(lookup: LookupFunction): buildConnector.connector;
}

/** The real network, reached through the HTTP proxy at this URL if there is one. */
export function systemNetwork(proxy?: string): Network {
  const names = new NameResolver();
  return {
    resolve: (hostname) => names.resolve(hostname),
    connector: (lookup) =>
      proxy
        ? proxyConnector(new URL(proxy), lookup, CONNECT_TIMEOUT)
        : buildConnector({ lookup, timeout: CONNECT_TIMEOUT, autoSelectFamily: true }),
  };
}

/** The check is the socket's own look-up, so a name cannot resolve differently between check and connection. */
export function guardedConnector(guard: AddressGuard, network: Network): buildConnector.connector {
  const connect = network.connector((hostname, { all }, callback) => {
    network.resolve(hostname).then(
      (addresses) => {
        const allowed = addresses.filter(({ address }) => guard.allows(address));
        const [first] = allowed;
        if (!first) callback(new Error(refusal(`${hostname} (${addresses[0]?.address})`)), []);
        else if (all) callback(null, allowed);
        else callback(null, first.address, first.family);
      },
      (error: Error) => callback(error, []),
    );
  });
  return (options, callback) => {
    // A socket does not look up a literal address.
    const host = withoutBrackets(options.hostname);
    if (isIP(host) && !guard.allows(host)) queueMicrotask(() => callback(new Error(refusal(host)), null));
    else connect(options, callback);
  };
}
