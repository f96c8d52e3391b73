/** Decides what a `step.retracted` or a `run.resumed` withdraws. */
import type { FoldedEvent, Origin } from './run-view.js';
import type { SpanTree } from './span-tree.js';
import { amountOf, fieldsOf } from './values.js';

export type Retraction = Partial<Pick<FoldedEvent, 'data' | 'context'>>;

/** The output that an event takes back. */
export interface Withdrawal {
  /** Nothing up to this sequence is withdrawn. No `Piece` may reach across it. */
  after: number;
  /** Whether an output is withdrawn. It holds only until the run's spans change. */
  test: (origin: Origin) => boolean;
}

/** Whether an event of this type takes back output. */
export function isWithdrawal(type: string): boolean {
  return type === 'step.retracted' || type === 'run.resumed';
}

/** A takeover withdraws all that came after the last checkpoint. A publisher's own event of that type names none. */
export function withdrawnByTakeover({ data }: Retraction): Withdrawal {
  const { checkpoint_sequence: checkpoint } = fieldsOf(data);
  const after = checkpoint == null ? Number.MAX_SAFE_INTEGER : amountOf(checkpoint);
  return { after, test: ({ sequence }) => sequence > after };
}

/**
 * Tells what a retraction withdraws: whatever came after its step began, except from the spans that
 * ran beside that step. Where no step is known, as under a filter, that is what names the span; without a span, the
 * latest turn or else the whole run.
 */
export function withdrawnBy({ data, context }: Retraction, spans: SpanTree): Withdrawal {
  const id = context?.span_id;
  // The steps of a piped stream have the span of the step that pipes it.
  const step = spans.stepsOf(id)?.[fieldsOf(data).outermost ? 'first' : 'last'] ?? spans.latest.step;
  const after = (step ?? (id ? undefined : spans.latest.turn))?.sequence ?? 0;
  const own = step ? step.span_id : id;
  if (!own) return { after, test: ({ sequence }) => sequence > after };
  const isInside = spans.inside(own);
  const mayBeBeside = (span?: string): boolean => !step || (!!span && span !== step.parent_span_id && spans.has(span));
  return { after, test: ({ sequence, span_id }) => sequence > after && (!mayBeBeside(span_id) || isInside(span_id)) };
}

/** Where the items after a sequence begin, in a list that is in order. It looks at no others. */
export function firstAfter(items: readonly (Origin | undefined)[], after: number): number {
  return items.findLastIndex((item) => !item || item.sequence <= after) + 1;
}
