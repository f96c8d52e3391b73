// This module emits a question, and waits for the `RunWatcher` to bring its answer.
import { newEventId, RunfeedError, type QuestionKind } from '#libs/events';
import { LONGEST_TIMER, timeoutOf } from '../delivery/flush.js';
import { QuestionTimeoutError } from '../errors.js';
import { unref, type Timer } from '../platform.js';
import type { Producer } from './producer.js';

/** How long an expired question waits to hear whether an answer was stored first. */
const EXPIRY_TIMEOUT = 5_000;

/** Further fields, such as a tool's arguments or the choices, go into the event as they are. */
export interface Question {
  /** Default: `input`. */
  kind?: QuestionKind;
  prompt?: string;
  /** Default: a new UUID. */
  request_id?: string;
  /** Milliseconds after which to reject with a QuestionTimeoutError. */
  timeout?: number;
  [field: string]: unknown;
}

export async function ask<Answer>(producer: Producer, question: Question | string): Promise<Answer> {
  const {
    request_id = newEventId(),
    kind = 'input',
    timeout: given,
    ...fields
  }: Question = typeof question === 'string' ? { prompt: question } : question;
  const timeout = timeoutOf({ timeout: given });
  const expires_at = timeout <= LONGEST_TIMER ? new Date(Date.now() + timeout).toISOString() : undefined;
  const event = producer.draft({ type: 'input.requested', data: { request_id, kind, ...fields, expires_at } });
  if (event.requestId === undefined)
    throw new RunfeedError('invalid_event', 'A "request_id" must be 1 to 128 printable characters.');
  producer.queue.throwIfRefused();
  // Either timer must end with this asking, or it would close a later one under the same id.
  let timer: Timer | undefined = expires_at
    ? setTimeout(() => (timer = expire(producer, request_id)), timeout)
    : undefined;
  const { type, data } = await producer.watcher
    .closingOf(request_id, () => producer.push(event))
    .finally(() => clearTimeout(timer));
  if (type === 'input.expired') throw new QuestionTimeoutError(request_id);
  return (data as { value: Answer }).value;
}

/** The log decides between the expiry and an answer that came just in time, unless it is out of reach. */
function expire(producer: Producer, request_id: string): Timer {
  const data = { request_id, asked_sequence: producer.watcher.questions.sequenceOf(request_id) };
  if (producer.canEmit) producer.push(producer.draft({ type: 'input.expired', data }), true);
  const timer = setTimeout(
    () => producer.watcher.questions.forget(request_id, new QuestionTimeoutError(request_id)),
    EXPIRY_TIMEOUT,
  );
  unref(timer);
  return timer;
}
