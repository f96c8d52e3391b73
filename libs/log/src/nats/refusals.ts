// This module turns what NATS refuses into errors that name the permission or the limit, and the remedy.
import { RunfeedError } from '#libs/events';

/** A refusal by JetStream, as opposed to no answer. */
export class JetStreamError extends Error {
  override readonly name = 'JetStreamError';

  constructor(
    readonly code: number,
    description: string,
  ) {
    super(`${description} (JetStream error ${code})`);
  }
}

export function isRefusal(error: unknown, ...codes: number[]): error is JetStreamError {
  return error instanceof JetStreamError && codes.includes(error.code);
}

/** The server dropped a message or a subscription because of how it is configured, so trying again is no use. */
export class NotAllowed extends RunfeedError {
  constructor(message: string) {
    super('unavailable', message);
  }
}

export class MissingPermission extends NotAllowed {
  constructor(
    readonly operation: 'publish' | 'subscribe',
    readonly subject: string,
  ) {
    super(`The NATS user has no permission to ${operation} to ${subject}.`);
  }
}

/** Names the permission to give for an inbox's wildcard, `<prefix>.<random>.*`. */
export function deniedReplies(wildcard: string): MissingPermission {
  return new MissingPermission('subscribe', wildcard.replace(/[^.]+\.\*$/, '>'));
}

export class TooManySubscriptions extends NotAllowed {
  constructor() {
    super('NATS refused a subscription: this connection has reached max_subscriptions.');
  }
}

const ACCOUNT_FULL = 10002;
const SERVER_FULL = 10023;
export const MESSAGE_TOO_LARGE = 10054;
const STORE_FAILED = 10077;
export const MAX_BYTES_REQUIRED = 10113;

export const FULL_BECAUSE = {
  account: "the NATS account's max_file is used up",
  server: "the NATS server's max_file_store is used up",
  stream: 'a stream is at its max_bytes (RUNFEED_LOG_MAX_BYTES) or max_msgs',
  paused: 'writes wait for a persister to finish making room; if this lasts, raise max_file or max_file_store',
};

/** The account or the server is full, which stops writes to every stream. */
export function isStoreFull(error: unknown): boolean {
  return isRefusal(error, ACCOUNT_FULL, SERVER_FULL);
}

export function isStreamFull(error: unknown): boolean {
  return isRefusal(error, STORE_FAILED) && /maximum/.test(error.message);
}

/** Which limit refused a write, if one did. */
export function whyFull(error: unknown): string | undefined {
  if (isRefusal(error, ACCOUNT_FULL)) return FULL_BECAUSE.account;
  if (isRefusal(error, SERVER_FULL)) return FULL_BECAUSE.server;
  // A write pause works through the size of messages.
  if (isRefusal(error, MESSAGE_TOO_LARGE)) return FULL_BECAUSE.paused;
  return isStreamFull(error) ? FULL_BECAUSE.stream : undefined;
}

export function logFull(reason: string): RunfeedError {
  return new RunfeedError('log_full', `The log is full and takes no more until it is trimmed: ${reason}.`);
}

export function asLogFull(error: unknown): RunfeedError | undefined {
  const reason = whyFull(error);
  return reason === undefined ? undefined : logFull(reason);
}

/** By the JetStream error with which a stream's creation or change is refused. */
const REMEDIES: Record<number, string> = {
  10027: "Raise the account's max_streams: Runfeed needs two more than RUNFEED_NATS_STREAMS",
  10047:
    "Each stream reserves its max_bytes: lower RUNFEED_LOG_MAX_BYTES, or raise the account's max_file or the server's max_file_store",
  10065: 'Remove the other stream that takes these subjects, or set RUNFEED_NAMESPACE',
  10074: 'RUNFEED_NATS_REPLICAS above 1 needs a cluster',
  [MAX_BYTES_REQUIRED]: 'The account has max_bytes_required: start an app with RUNFEED_LOG_MAX_BYTES set',
  10120: 'Set RUNFEED_NATS_REPLICAS to a number for which the account has a tier',
  10122: "Lower RUNFEED_LOG_MAX_BYTES, or raise the account's disk_max_stream_bytes",
};

export function explainStreamRefusal(stream: string, error: unknown): unknown {
  if (!(error instanceof JetStreamError) || !REMEDIES[error.code]) return error;
  const message = `NATS refuses the stream ${stream}: ${error.message}. ${REMEDIES[error.code]}.`;
  return new RunfeedError('unavailable', message, {}, { cause: error });
}
