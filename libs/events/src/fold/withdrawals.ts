/** Tells which of a run's events its retractions and takeovers withdraw, for code that works on events and not on a view. */
import type { RunFold } from './run-fold.js';
import type { FoldedEvent } from './run-view.js';
import { fieldsOf } from './values.js';

type Placed = Omit<FoldedEvent, 'timestamp'>;

/** A `Withdrawal`, as a test of events. */
export interface WithdrawnEvents {
  /** Nothing up to this sequence is withdrawn. */
  after: number;
  /** Whether an output event is withdrawn. It holds only until the fold takes its next event. */
  covers(event: Placed): boolean;
}

/** The types that a fold needs for `eventsWithdrawnBy`, as a pattern that Postgres reads too. */
export const SPAN_TYPES = /^((step|turn|delegation|tool)\.|run\.resumed$)/;

/** Nothing if the event takes nothing back. `fold` must have had the span events before it, and not the event. */
export function eventsWithdrawnBy(event: Placed, fold: RunFold): WithdrawnEvents | undefined {
  const withdrawal = fold.withdrawalOf(event);
  if (!withdrawal) return undefined;
  // A retraction keeps or drops a call whole. A takeover also withdraws the late outcome of a call that stays.
  const isCallKept = event.type === 'run.resumed' ? undefined : fold.callsKeptBy(withdrawal);
  return {
    after: withdrawal.after,
    covers: ({ sequence, type, context, data }) =>
      sequence < event.sequence &&
      withdrawal.test({ sequence, span_id: context?.span_id }) &&
      !(type.startsWith('tool.') && isCallKept?.(fieldsOf(data).tool_call_id)),
  };
}
