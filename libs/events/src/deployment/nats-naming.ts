// These settings decide which names Runfeed uses on NATS. They are here, not in libs/log, because the emitter's
// public types name them.
import { RunfeedError } from '../errors.js';

export interface NatsNaming {
  /** Keeps a deployment's streams and subjects apart from those of others on the same account. */
  namespace?: string;
  /** What the subjects of replies start with, in place of `_INBOX`. */
  inboxPrefix?: string;
  /** The JetStream domain that holds the streams, when it is not that of the server connected to. */
  domain?: string;
}

const RULES = {
  // With its prefix, the namespace must fit in the 63 bytes of a Postgres schema's name.
  namespace: { variable: 'RUNFEED_NAMESPACE', pattern: /^\w{1,48}$/, rule: '1 to 48 letters, digits or underscores' },
  // Replies under one of Runfeed's own subjects would be stored in its streams.
  inboxPrefix: {
    variable: 'RUNFEED_NATS_INBOX_PREFIX',
    pattern:
      /^(?=[!-~]{1,200}$)(?!\$|runfeed(-\w+)?\.(events|live|heads|blobs|control|turn|call)(\.|$))[^.*>]+(\.[^.*>]+)*$/,
    rule: "a subject such as _INBOX_runfeed, with no space, wildcard or final dot, and not one of NATS's or Runfeed's own",
  },
  domain: {
    variable: 'RUNFEED_NATS_DOMAIN',
    pattern: /^(?=[!-~]{1,200}$)[^.*>]+$/,
    rule: 'the name of a JetStream domain, with no space, dot or wildcard',
  },
};

/** Takes each value from `given`, or else from its environment variable. A blank one counts as unset. */
export function natsNaming(variables: Record<string, string | undefined>, given: NatsNaming = {}): NatsNaming {
  const read = (option: keyof NatsNaming): string | undefined => {
    const { variable, pattern, rule } = RULES[option];
    const value: unknown = given[option] ?? variables[variable] ?? '';
    const text = typeof value === 'string' ? value.trim() : undefined;
    if (text === '') return undefined;
    if (text !== undefined && pattern.test(text)) return text;
    const name = given[option] === undefined ? variable : `The option "${option}" (${variable})`;
    throw new RunfeedError('invalid_request', `${name} must be ${rule}; it is ${JSON.stringify(value)}.`);
  };
  return { namespace: read('namespace'), inboxPrefix: read('inboxPrefix'), domain: read('domain') };
}
