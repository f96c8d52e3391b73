// This module validates an endpoint's URL.
import { isIP } from 'node:net';
import { RunfeedError } from '#libs/events';
import { refusal, withoutBrackets, type AddressGuard } from './address-guard.js';

const MAX_LENGTH = 2_048;

/** Refuses what can be told without resolving a name. The URL is never echoed: it may hold a token. */
export function checkEndpointUrl(given: unknown, guard: AddressGuard): string {
  const url = typeof given === 'string' && URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href.length > MAX_LENGTH) {
    throw invalid(`"url" must be an http:// or https:// URL of at most ${MAX_LENGTH} characters.`);
  }
  if (url.username || url.password) {
    throw invalid('"url" must not hold a user name or password; the signature authenticates a delivery.');
  }
  const host = withoutBrackets(url.hostname);
  const known = /(^|\.)localhost\.?$/.test(host) ? ['127.0.0.1', '::1'] : isIP(host) ? [host] : undefined;
  if (known && !known.some((address) => guard.allows(address))) throw invalid(`${refusal(host)}.`);
  return url.href;
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
