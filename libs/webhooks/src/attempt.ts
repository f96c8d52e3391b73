// This module turns a request's outcome into a row of the attempt log.
import { isoTime } from '#libs/events';
import { queryableText, type Attempt } from '#libs/store';
import type { Outcome } from './sender.js';

export type Delivery = Pick<
  Attempt,
  'endpoint_id' | 'message_id' | 'run_id' | 'sequence' | 'events' | 'type' | 'attempt'
>;

/** A request that ended at `now`, as a row of the attempt log. */
export function attemptOf(delivery: Delivery, { status, duration, error, response }: Outcome, now: number): Attempt {
  // A spread with fields after it is slow enough in V8 to show in the dispatcher's rate.
  const { endpoint_id, message_id, run_id, sequence, events, type, attempt } = delivery;
  return {
    endpoint_id,
    message_id,
    run_id,
    sequence,
    events,
    type,
    attempt,
    attempted_at: isoTime(now - duration),
    status,
    duration_ms: duration,
    error: error && queryableText(error),
    response: response && queryableText(response),
  };
}
