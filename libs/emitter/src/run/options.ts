// This module defines and checks the options with which a run starts.
import {
  checkRunId,
  checkRunOptions,
  isObject,
  newEventId,
  quote,
  RunfeedError,
  type EventContext,
  type RunOptions,
} from '#libs/events';

/** For the handle alone. */
export interface HandleOptions {
  /** The tenant that the run belongs to. Default: the feed's. */
  tenant?: string;
  /** Added to every event. */
  context?: EventContext;
  /** A W3C trace context to continue. */
  traceparent?: string;
}

/** The fields of `POST /v1/webhooks`. Give a `secret` if the receiver must know it beforehand. */
export interface WebhookOptions {
  url: string;
  secret?: string;
  types?: string[];
  preset?: string;
  headers?: Record<string, string>;
  format?: 'native' | 'agenticstar';
  batch?: boolean | { max_events?: number; max_wait?: number };
}

/** The secret is absent if the run had this webhook already. */
export interface RunWebhook {
  id: string;
  secret?: string;
}

/** Durations are in seconds, and may be spelled as in the HTTP API too. */
export interface StartOptions extends HandleOptions, Omit<RunOptions, 'labels'> {
  /** Default: a new UUID. */
  id?: string;
  labels?: Record<string, string | number | boolean | undefined>;
  /** The data of the first event. */
  data?: unknown;
  /** A webhook for this run alone. */
  webhook?: WebhookOptions | string;
  /** Takes the run over as a new attempt if it has begun already. Only for `feed.run()`. */
  resume?: boolean;
  retryWindow?: number;
  maxDuration?: number;
  /** `Infinity` gives the run none. */
  idleTimeout?: number;
  heartbeatInterval?: number;
}

export interface CheckedOptions extends HandleOptions {
  id: string;
  data: unknown;
  options: RunOptions;
  /** Whether the agent asked for no idle timeout. */
  mayIdle: boolean;
  resume: boolean;
  webhook: WebhookOptions | string | undefined;
}

export function checkStartOptions(given: StartOptions | string): CheckedOptions {
  if (typeof given !== 'string' && !isObject(given)) {
    throw new RunfeedError('invalid_request', `A run takes an id or an object of options; got ${quote(given)}.`);
  }
  const all: StartOptions = typeof given === 'string' ? { id: given } : given;
  const {
    id = newEventId(),
    tenant,
    data,
    context,
    traceparent,
    webhook,
    resume = false,
    retryWindow,
    maxDuration,
    idleTimeout,
    heartbeatInterval,
    ...rest
  } = all;
  const {
    labels,
    events,
    session,
    max_duration = maxDuration,
    idle_timeout = idleTimeout,
    heartbeat_interval = heartbeatInterval,
    retry_window = retryWindow,
    ...unknown
  } = rest;
  const [stray] = Object.keys(unknown);
  if (stray) throw new RunfeedError('invalid_request', `A run has no option ${quote(stray)}.`);
  if (typeof resume !== 'boolean')
    throw new RunfeedError('invalid_request', `"resume" must be true or false; got ${quote(resume)}.`);
  if (resume && all.id === undefined)
    throw new RunfeedError('invalid_request', '"resume" needs an "id" that is the same for every attempt.');
  const mayIdle = idle_timeout === Infinity;
  const options = checkRunOptions({
    labels,
    events,
    session,
    max_duration,
    idle_timeout: mayIdle ? undefined : idle_timeout,
    heartbeat_interval,
    retry_window,
  });
  return { id: checkRunId(id), tenant, data, context, traceparent, options, mayIdle, resume, webhook };
}

/** What a handle's events carry outside any scope. */
export interface RunContext {
  context: EventContext | undefined;
  traceFlags: string;
}
