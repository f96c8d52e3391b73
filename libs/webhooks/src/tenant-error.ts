// This module words a failed attempt for a tenant. A network's own errors name its addresses, its proxy and its hosts.

/** The first that matches is used. A private name and an unknown one read alike, so names cannot be told apart. */
const WORDINGS: [RegExp, string][] = [
  [/^the proxy/, 'the connection failed'],
  [/is not a public address|ENOTFOUND|ENODATA|EAI_AGAIN|ESERVFAIL/, 'the host has no public address'],
  [/ECONNREFUSED/, 'the connection was refused'],
  [/ECONNRESET|EPIPE|other side closed/, 'the connection was closed'],
  [/ETIMEDOUT|Timeout/, 'the connection timed out'],
  [/certificate/, 'the TLS certificate was refused'],
];
const ABOUT_THE_ANSWER = /^(HTTP \d+|no response in|the span was rejected)/;

export function errorForTenant(error: string): string {
  if (ABOUT_THE_ANSWER.test(error)) return error;
  return WORDINGS.find(([pattern]) => pattern.test(error))?.[1] ?? 'the connection failed';
}
