// This module opens a feed, with the transport that its URL asks for.
import { checkTenant, messageOf, quote, RunfeedError, type NatsNaming, type NatsSecurity } from '#libs/events';
import { ByteBudget } from './delivery/byte-budget.js';
import { Feed, type FeedOptions } from './feed.js';
import { HandlerSet } from './handlers.js';
import { environmentVariable } from './platform.js';
import { HttpTransport } from './transports/http.js';
import { LocalTransport } from './transports/local.js';
import type { Transport } from './transports/transport.js';

export interface ConnectOptions extends FeedOptions {
  /** A Runfeed server (`http://`, `https://`) or its NATS (`nats://`, `tls://`). Default: `RUNFEED_URL`; with `handlers`, none. */
  url?: string;
  /** An API key or a token that may publish, for HTTP. Default: `RUNFEED_API_KEY`. */
  apiKey?: string;
  /** For a NATS `url`: credentials, TLS files and names. The names default to the apps' variables. */
  nats?: NatsSecurity & NatsNaming;
  /** How many bytes of unacknowledged events the feed holds for all its runs. Default: 64 MiB. */
  maxBufferBytes?: number;
}

/** Rejects if the server cannot be reached or refuses the credential. Later outages are retried for ever. */
export async function connect(options: ConnectOptions | string = {}): Promise<Feed> {
  const given: ConnectOptions = typeof options === 'string' ? { url: options } : options;
  const { redact, tenant = environmentVariable('RUNFEED_TENANT')?.trim() || undefined } = given;
  if (tenant !== undefined) checkTenant(tenant);
  if (redact !== undefined && typeof redact !== 'function')
    throw new RunfeedError('invalid_request', `"redact" must be a function; got ${quote(redact)}.`);
  const { url = environmentVariable('RUNFEED_URL'), apiKey = environmentVariable('RUNFEED_API_KEY')?.split(',')[0] } =
    given;
  const budget = new ByteBudget(given.maxBufferBytes);
  if (given.handlers && !('url' in given))
    return new Feed(new LocalTransport(new HandlerSet(given.handlers), tenant), budget, {
      ...given,
      tenant,
      handlers: undefined,
    });
  const key = apiKey?.trim();
  return new Feed(await openTransport(String(url).trim(), key, tenant, given.nats), budget, { ...given, tenant }, key);
}

async function openTransport(
  url: string,
  apiKey: string | undefined,
  tenant: string | undefined,
  nats?: NatsSecurity & NatsNaming,
): Promise<Transport> {
  if (/^https?:\/\//i.test(url)) return HttpTransport.connect(url, apiKey, tenant);
  if (/^(nats|tls):\/\//i.test(url))
    return (await import('#nats-transport').catch(explainMissingPackage)).connectToNats(url, tenant, nats);
  // The URL is not repeated, as it may hold a password.
  throw new RunfeedError(
    'invalid_request',
    'connect() needs a "url" (or RUNFEED_URL) that starts with http://, https://, nats:// or tls://.',
  );
}

/** The `nats` package is optional for an agent, since most publish over HTTP. */
function explainMissingPackage(cause: unknown): never {
  if (!/["']nats["']/.test(messageOf(cause))) throw cause;
  const message = 'A NATS URL needs the "nats" package. Install it with: npm install nats@2';
  throw new RunfeedError('invalid_request', message, {}, { cause });
}
