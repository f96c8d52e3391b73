// This module words a failed attempt for a person. Attempts are stored with the errors of Node and OpenSSL, which name
// the network's addresses, proxy and hosts, so only the root is told of those.

const NO_PUBLIC_ADDRESS = 'the host has no public address';
const FAILED = 'the connection failed';
const CLOSED = 'the connection was closed';

/** The first that matches is used. To a tenant a private name and an unknown one read alike. */
const WORDINGS: [pattern: RegExp, words: string, forTenant?: string][] = [
  [/ENOTFOUND|ENODATA|EBADNAME/, "DNS does not know the URL's host", NO_PUBLIC_ADDRESS],
  [/^(query|getaddrinfo)/, "DNS gave no answer for the URL's host", NO_PUBLIC_ADDRESS],
  [/ECONNREFUSED/, 'the connection was refused'],
  [/EHOSTUNREACH|ENETUNREACH/, 'the host cannot be reached', FAILED],
  [/wrong version number|packet length too long/, 'the receiver does not speak HTTPS; try http:// in the URL'],
  [/certificate has expired/, 'the TLS certificate has expired'],
  [/does not match certificate/, 'the TLS certificate is for another host'],
  [/self.signed certificate/, 'the TLS certificate is self-signed'],
  [/unable to (verify|get)/, "the TLS certificate's issuer is unknown, or its chain is incomplete"],
  [/alert certificate required/, 'the receiver asks for a client certificate'],
  [/certificate/, 'the TLS certificate was refused'],
  [/SSL routines|EPROTO|before secure TLS/, 'the TLS handshake failed; check that the receiver speaks HTTPS'],
  [/ECONNRESET|EPIPE|other side closed/, CLOSED],
  [/ETIMEDOUT|Timeout/, 'the connection timed out'],
  [/does not match the HTTP/, 'the answer is not HTTP; check the port'],
];
const ABOUT_THE_ANSWER = /^(HTTP \d+|no response in|the span was rejected)/;
/** As in `connect ECONNREFUSED 10.0.0.5:443`. */
const ADDRESS = /^\w+ E[A-Z_]+ ([\w.:-]+)/;

export function describeFailure(error: string, url: string, isRoot: boolean): string {
  if (ABOUT_THE_ANSWER.test(error)) return error;
  if (error.startsWith('the proxy')) return isRoot ? error : FAILED;
  if (error.includes('is not a public address')) return isRoot ? error : NO_PUBLIC_ADDRESS;
  const [, words, forTenant] = WORDINGS.find(([pattern]) => pattern.test(error)) ?? [];
  if (!words) return isRoot ? error : FAILED;
  if (words === CLOSED && url.startsWith('http:'))
    return `${CLOSED}; if the receiver speaks HTTPS, use https:// in the URL`;
  if (!isRoot) return forTenant ?? words;
  const address = error.includes('SSL routines') ? undefined : ADDRESS.exec(error)?.[1];
  return address ? `${words} (${address})` : words;
}
