// This module emits a question unless an earlier attempt has, and then waits for its answer or suspends the run.
import { newEventId, quote, RunfeedError, type Envelope, type QuestionKind } from '#libs/events';
import { LONGEST_TIMER, timeoutOf } from '../delivery/flush.js';
import { QuestionTimeoutError } from '../errors.js';
import { unref, type Timer } from '../platform.js';
import type { EarlierQuestion } from './attempt.js';
import type { Producer } from './producer.js';

/** How long an expired question waits to hear whether an answer was stored first. */
const EXPIRY_TIMEOUT = 5_000;
const LONGEST_SUSPENSION = 30 * 86_400_000;

/** Further fields, such as a tool's arguments or the choices, go into the event as they are. */
export interface Question {
  /** Default: `input`. */
  kind?: QuestionKind;
  prompt?: string;
  /** Default: a new UUID. */
  request_id?: string;
  /** Milliseconds after which to reject with a QuestionTimeoutError. With `suspend`, 30 days at most and by default. */
  timeout?: number;
  /** Without an answer yet, leave the run open with no process, and reject with a RunSuspendedError. */
  suspend?: boolean;
  [field: string]: unknown;
}

export async function ask<Answer>(producer: Producer, question: Question | string): Promise<Answer> {
  const {
    request_id: givenId,
    kind = 'input',
    timeout: givenTimeout,
    suspend = false,
    ...fields
  }: Question = typeof question === 'string' ? { prompt: question } : question;
  const request_id = givenId === undefined ? newEventId() : givenId;
  const timeout = timeLimit(producer, givenTimeout, suspend);
  const expires_at = timeout < Infinity ? new Date(Date.now() + timeout).toISOString() : undefined;
  const event = producer.draft({ type: 'input.requested', data: { request_id, kind, ...fields, expires_at } });
  if (event.requestId === undefined)
    throw new RunfeedError('invalid_event', 'A "request_id" must be 1 to 128 printable characters.');
  producer.queue.throwIfRefused();
  producer.watcher.checkCanAsk(request_id);
  const earlier = producer.attempt.sendQuestion(event, givenId === undefined);
  const id = earlier?.data.request_id ?? request_id;
  const { type, data } =
    earlier?.closing ?? (await (suspend ? producer.suspend(id) : closingOf(producer, id, earlier, timeout)));
  if (type === 'input.expired') throw new QuestionTimeoutError(id);
  return (data as { value: Answer }).value;
}

/** Milliseconds, or Infinity. */
function timeLimit(producer: Producer, given: number | undefined, suspend: unknown): number {
  const timeout = timeoutOf({ timeout: given });
  if (suspend === false) return timeout <= LONGEST_TIMER ? timeout : Infinity;
  if (suspend !== true) throw invalid(`"suspend" must be true or false; got ${quote(suspend)}.`);
  if (!producer.isAgent) throw invalid('Only a handle from feed.run() or feed.start() can suspend its run.');
  if (given == null) return LONGEST_SUSPENSION;
  if (timeout <= LONGEST_SUSPENSION) return timeout;
  throw invalid(`With "suspend", "timeout" is at most 30 days (${LONGEST_SUSPENSION} ms); got ${timeout}.`);
}

/** An earlier attempt's question keeps the time at which it expires. */
function closingOf(
  producer: Producer,
  requestId: string,
  earlier: EarlierQuestion | undefined,
  timeout: number,
): Promise<Envelope> {
  const expiresAt = Date.parse(earlier?.data.expires_at ?? '');
  const left = Number.isNaN(expiresAt) ? timeout : Math.max(expiresAt - Date.now(), 0);
  // Either timer must end with this asking, or it would close a later one under the same id.
  let timer: Timer | undefined =
    left <= LONGEST_TIMER ? setTimeout(() => (timer = expire(producer, requestId)), left) : undefined;
  const stored = earlier ? Promise.resolve(earlier.sequence) : producer.queue.stored();
  return producer.watcher.closingOf(requestId, stored).finally(() => clearTimeout(timer));
}

/** The log decides between the expiry and an answer that came just in time, unless it is out of reach. */
function expire(producer: Producer, requestId: string): Timer {
  producer.expire(requestId, producer.watcher.questions.sequenceOf(requestId));
  const timer = setTimeout(
    () => producer.watcher.questions.forget(requestId, new QuestionTimeoutError(requestId)),
    EXPIRY_TIMEOUT,
  );
  unref(timer);
  return timer;
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
