/** Decides what a `step.retracted` withdraws, and takes that out of a view. */
import type { FoldedEvent, Origin, Piece, RunView, SpanView, TextPart } from './run-view.js';
import { fieldsOf } from './values.js';

export type Retraction = Partial<Pick<FoldedEvent, 'data' | 'context'>>;
export type Place = Origin & Pick<SpanView, 'kind' | 'parent_span_id'>;

/** Tells whether an output is withdrawn. None is up to the sequence `after`. */
type Withdrawal = ((origin: Origin) => boolean) & { after: number };

/**
 * Tells what a retraction withdraws: whatever came after its step began, except from the spans that
 * ran beside that step. Where no step is known, as under a filter, that is what names the span; without a span, the
 * latest turn or else the whole run.
 */
export function withdrawnBy({ data, context }: Retraction, spans: Place[]): Withdrawal {
  const id = context?.span_id;
  const steps = spans.filter(({ kind }) => kind === 'step');
  // The steps of a piped stream have the span of the step that pipes it.
  const ofSpan = steps.filter(({ span_id }) => id && span_id === id);
  const step = ofSpan.at(fieldsOf(data).outermost ? 0 : -1) ?? steps.at(-1);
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
export function retract(view: RunView, retraction: Retraction): RunView {
  const isWithdrawn = withdrawnBy(retraction, [...view.steps, ...view.tools]);
  const isKept = (origin: Origin): boolean => !isWithdrawn(origin);
  const parts = view.parts
    .map((part) => ({ ...part, pieces: piecesOf(part).filter(isKept) }))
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

/** A view that an app saved may have parts without pieces. */
export function piecesOf(part: TextPart): Piece[] {
  return part.pieces ?? (part.text ? [{ ...part, sequence: part.first_sequence }] : []);
}

function bySequence(a: Origin, b: Origin): number {
  return a.sequence - b.sequence;
}
