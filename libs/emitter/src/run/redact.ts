// This module passes an event through the agent's own `redact` function, before it is queued.
import {
  draftFromValues,
  draftToJson,
  isObject,
  parseToJsValues,
  RunfeedError,
  type Draft,
  type Envelope,
} from '#libs/events';
import { describeError, isLastOfAttempt } from './endings.js';

export type OutgoingEvent = Omit<Envelope, 'sequence'>;

/** Gets a copy of each event, which it may change, and returns the event to send. */
export type Redact = (event: OutgoingEvent) => OutgoingEvent;

/**
 * Throws if `redact` fails. But a run must be able to end, so an ending or an expiry then goes without its content,
 * and `onWithheld` is told.
 */
export function applyRedact(redact: Redact, draft: Draft, onWithheld: (error: RunfeedError) => void): Draft {
  const event = parse(draft);
  const { id, type, run_id, timestamp } = event;
  const rebuild = (fields: object): Draft => ({
    ...draftFromValues(run_id, { ...fields, id, type, timestamp }),
    ownId: draft.ownId,
  });
  try {
    const result = redact(event);
    if (!isObject(result) || !('data' in result)) throw new TypeError('It must return the event, and not a promise.');
    // An answer finds its question by this id.
    if (draft.requestId === undefined) return rebuild(result);
    return rebuild({ ...result, data: { ...(result.data as object), request_id: draft.requestId } });
  } catch (cause) {
    // The cause's own message may quote the secret, and this one may be stored.
    const message = `"redact" threw or returned no event, so the content of a ${type} event was not sent.`;
    const error = new RunfeedError('invalid_event', message, {}, { cause });
    if (!isLastOfAttempt(type) && type !== 'input.expired') throw error;
    onWithheld(error);
    return rebuild({ data: withoutContent(draft, error) });
  }
}

function withoutContent(draft: Draft, error: RunfeedError): object {
  const { type, data } = parse(draft);
  if (type === 'input.expired') return { request_id: draft.requestId, asked_sequence: draft.askedSequence };
  if (type === 'run.suspended') return { attempt: isObject(data) ? Number(data.attempt) : undefined };
  if (type === 'run.cancelled') return {};
  return { [type === 'run.completed' ? 'output_error' : 'error']: describeError(error) };
}

function parse(draft: Draft): OutgoingEvent {
  return parseToJsValues(draftToJson(draft)) as OutgoingEvent;
}
