// This module finds the vendor's keys in a request, and takes them out of what is recorded.
import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import { basicCredential } from './forward.js';
import type { Destination } from './routes.js';

const KEY_NAME = /auth|key$|token$|secret|password|cookie|^sig/i;
const SHORTEST_IN_ERROR = 5;
/** Local servers are given words such as "anything" for a key, and those must stay in a model's answer. */
const SHORTEST_IN_TEXT = 13;
/** A tool that prints the environment shows the keys of other vendors too. */
const FROM_ENVIRONMENT = Object.entries(process.env).flatMap(([name, value]) =>
  /_(API_KEY|AUTH_TOKEN)$/.test(name) && value ? [value] : [],
);

export class Keys {
  private readonly keys: string[];

  constructor(request: IncomingMessage, { base, path }: Destination) {
    const query = new URLSearchParams(/\?.*/.exec(path)?.[0]);
    const given = [...Object.entries(request.headers), ...query]
      .filter(([name]) => KEY_NAME.test(name))
      .map(([, value]) => String(value).replace(/^(Bearer|Basic) +/i, ''));
    const userinfo = [unescape(base.username), unescape(base.password), basicCredential(base)];
    const spellings = [...given, ...userinfo, ...FROM_ENVIRONMENT].flatMap((key) => [key, encodeURIComponent(key)]);
    this.keys = [...new Set(spellings)].sort((one, other) => other.length - one.length);
  }

  hide(text: string, isError = false): string {
    const shortest = isError ? SHORTEST_IN_ERROR : SHORTEST_IN_TEXT;
    return this.keys.reduce((rest, key) => (key.length < shortest ? rest : rest.replaceAll(key, '[redacted]')), text);
  }
}
