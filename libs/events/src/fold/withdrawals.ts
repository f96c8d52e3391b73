/** Tells which of a run's events its retractions withdraw, for code that works on events and not on a view. */
import { withdrawnBy } from './retraction.js';
import { RunFold } from './run-fold.js';
import type { FoldedEvent } from './run-view.js';
import { fieldsOf } from './values.js';

type Placed = Omit<FoldedEvent, 'timestamp'>;

export interface Withdrawal {
  /** The sequence at which the step began. */
  after: number;
  /** The sequence of the retraction. */
  before: number;
  /** Whether an output event is withdrawn. */
  covers(event: Placed): boolean;
}

/** The types that `withdrawalsIn` needs, as a pattern that Postgres reads too. */
export const SPAN_TYPES = /^(step|turn|delegation|tool)\./;

/** One for each retraction among the events, which must go back to the run's start. */
export function withdrawalsIn(events: Iterable<Placed>): Withdrawal[] {
  const fold = new RunFold(JSON.parse);
  const withdrawals: Withdrawal[] = [];
  for (const event of events) {
    if (event.type === 'step.retracted') withdrawals.push(withdrawalOf(event, fold));
    if (SPAN_TYPES.test(event.type)) fold.add({ ...event, timestamp: '' });
  }
  return withdrawals;
}

/** `fold` must have had the span events before the retraction, and not the retraction. */
export function withdrawalOf(retraction: Placed, fold: RunFold): Withdrawal {
  const { steps, tools } = fold.view();
  const isWithdrawn = withdrawnBy(retraction, [...steps, ...tools]);
  // The fold keeps or drops a call whole, with all its events.
  const keptCalls = new Set<unknown>(tools.filter((tool) => !isWithdrawn(tool)).map(({ id }) => id));
  return {
    after: isWithdrawn.after,
    before: retraction.sequence,
    covers: ({ sequence, type, context, data }) =>
      sequence < retraction.sequence &&
      isWithdrawn({ sequence, span_id: context?.span_id }) &&
      !(type.startsWith('tool.') && keptCalls.has(fieldsOf(data).tool_call_id)),
  };
}
