/** Decides what a `step.retracted` withdraws, and takes that out of a view. */
import type { Origin, RunView, SpanView } from './run-view.js';

export type Place = Origin & Pick<SpanView, 'kind' | 'parent_span_id'>;

/** Tells whether an output is withdrawn. None is up to the sequence `after`. */
type Withdrawal = ((origin: Origin) => boolean) & { after: number };

/**
 * Tells what a retraction in the span `id` withdraws: whatever came after its step began, except from the spans that
 * ran beside that step. Where no step is known, as under a filter, that is what names the span; without a span, the
 * latest turn or else the whole run.
 */
export function withdrawnBy(id: string | undefined, spans: Place[]): Withdrawal {
  const steps = spans.filter(({ kind }) => kind === 'step');
  const step = steps.findLast(({ span_id }) => id && span_id === id) ?? steps.at(-1);
  const start = step ?? (id ? undefined : spans.findLast(({ kind }) => kind === 'turn'));
  const own = step ? step.span_id : id;
  const inside = new Set([own]);
  const beside = new Set<unknown>();
  for (const { span_id, parent_span_id } of own ? [...spans].sort(bySequence) : []) {
    if (parent_span_id && inside.has(parent_span_id)) inside.add(span_id);
    else if (span_id && span_id !== step?.parent_span_id) beside.add(span_id);
  }
  const after = start?.sequence ?? 0;
  const needsSpan = id && !step;
  const isWithdrawn = ({ sequence, span_id }: Origin): boolean =>
    sequence > after && (inside.has(span_id) || (!needsSpan && !beside.has(span_id)));
  return Object.assign(isWithdrawn, { after });
}

/** The view without the withdrawn output. The steps, the usage and the user's messages stay. */
export function retract(view: RunView, id: string | undefined): RunView {
  const isWithdrawn = withdrawnBy(id, [...view.steps, ...view.tools]);
  const isKept = (origin: Origin): boolean => !isWithdrawn(origin);
  const parts = view.parts
    // A view that an app saved may have parts without pieces.
    .map((part) => ({
      ...part,
      pieces: (part.pieces ?? [{ ...part, sequence: part.first_sequence }]).filter(isKept),
    }))
    .filter(({ pieces }) => pieces.length > 0)
    .sort((a, b) => bySequence(a.pieces[0]!, b.pieces[0]!));

  const texts = new Map<number, { text: string; reasoning: string }>();
  const allPieces = parts.flatMap(({ type, pieces }) => pieces.map((piece) => ({ ...piece, type })));
  for (const { message, type, text } of allPieces.sort(bySequence)) {
    const own = texts.get(message) ?? { text: '', reasoning: '' };
    own[type] += text;
    texts.set(message, own);
  }

  const positions: number[] = [];
  const messages: RunView['messages'] = [];
  view.messages.forEach((message, at) => {
    const kept = { ...message, text: '', reasoning: '', ...texts.get(at) };
    positions[at] = messages.length;
    if (kept.text !== message.text) delete kept.content;
    kept.thinking &&= kept.reasoning !== '';
    if (message.role === 'user') messages.push(message);
    else if (texts.has(at) || isKept({ ...message.context, sequence: message.sequence })) messages.push(kept);
  });

  const after = { ...view, text: '', reasoning: '', messages, parts };
  for (const part of parts) {
    part.pieces = part.pieces.map((piece) => ({ ...piece, message: positions[piece.message]! }));
    const { last_sequence, message } = part.pieces.at(-1)!;
    const text = part.pieces.map((piece) => piece.text).join('');
    Object.assign(part, { text, first_sequence: part.pieces[0]!.sequence, last_sequence, message });
    after[part.type] += text;
  }
  const origins = view.file_origins ?? [];
  return {
    ...after,
    tools: view.tools.filter(isKept),
    files: view.files.filter((_, at) => !origins[at] || isKept(origins[at])),
    file_origins: origins.filter((origin) => !origin || isKept(origin)),
  };
}

function bySequence(a: Origin, b: Origin): number {
  return a.sequence - b.sequence;
}
