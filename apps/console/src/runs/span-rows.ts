// This module puts a run's spans in the order of their tree, and says how each stands.
import type { RunView, SpanView } from '#libs/client';

export interface SpanRow {
  span: SpanView;
  depth: number;
}

/** Each span is followed by those inside it, however their events were mixed with those of others. */
export function spanRows(spans: SpanView[]): SpanRow[] {
  const owners = new Map<string | undefined, SpanView>();
  const children = new Map<SpanView | undefined, SpanView[]>();
  for (const span of spans.toSorted((a, b) => a.sequence - b.sequence)) {
    // A tool call with no span of its own has the id of the step that it is in.
    const namesake = owners.get(span.span_id);
    const host = span.kind === 'tool' && namesake?.kind !== 'tool' ? namesake : undefined;
    const parent = host ?? owners.get(span.parent_span_id);
    if (span.span_id && !host) owners.set(span.span_id, span);
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent)!.push(span);
  }
  const rows: SpanRow[] = [];
  const pending: SpanRow[] = [];
  const addChildren = (parent: SpanView | undefined, depth: number): void =>
    children
      .get(parent)
      ?.toReversed()
      .forEach((span) => pending.push({ span, depth }));
  addChildren(undefined, 0);
  for (let row = pending.pop(); row; row = pending.pop()) {
    rows.push(row);
    addChildren(row.span, row.depth + 1);
  }
  return rows;
}

/** The fold closes as `cancelled` what nobody finished. Only a span that an event ended has a duration. */
export function spanStatus(span: SpanView, run: RunView['status']): SpanView['status'] | 'interrupted' | 'requested' {
  if (span.interrupted) return 'interrupted';
  const hasNoOutcome = span.status === 'cancelled' && run === 'completed' && span.duration_ms === undefined;
  return hasNoOutcome ? 'requested' : span.status;
}
