/** Applies withdrawals to a growing text, for code that follows a run without folding it. */
import { withdrawnBy, withdrawnByTakeover, type Retraction } from './retraction.js';
import type { FoldedEvent, Origin } from './run-view.js';
import { SpanTree, type Place } from './span-tree.js';

/** A retraction of an older step than these is taken as one of the latest. */
const REMEMBERED_SPANS = 256;
const SPAN_START = /^(step|turn|delegation|tool)\.started$/;

type Followed = Retraction & Pick<FoldedEvent, 'type' | 'sequence'>;

/** Remembers where the latest spans began. */
export class SpanStarts {
  private readonly spans: Place[] = [];
  private checkpoint = 0;

  /** The sequence of the latest span's start or checkpoint, either of which a withdrawal may go back to. */
  get latest(): number {
    return Math.max(this.spans.at(-1)?.sequence ?? 0, this.checkpoint);
  }

  /** Takes in every event. For a retraction or a takeover, it gives the test of what is withdrawn. */
  follow(event: Followed): ((origin: Origin) => boolean) | undefined {
    const { type, sequence, context } = event;
    if (type === 'step.retracted') return withdrawnBy(event, new SpanTree(this.spans)).test;
    if (type === 'run.resumed') return withdrawnByTakeover(event).test;
    if (type === 'checkpoint') this.checkpoint = sequence;
    const kind = SPAN_START.exec(type)?.[1] as Place['kind'] | undefined;
    if (!kind) return undefined;
    // Frozen, so that copies of an encoder's state share it.
    this.spans.push(
      Object.freeze({ kind, sequence, span_id: context?.span_id, parent_span_id: context?.parent_span_id }),
    );
    if (this.spans.length > REMEMBERED_SPANS) this.spans.splice(this.oldestUnneeded(), 1);
    return undefined;
  }

  /** The spans that the latest one is in are kept, since they may be retracted long after they began. */
  private oldestUnneeded(): number {
    const { span_id, parent_span_id } = this.spans.at(-1)!;
    const opener = (id: unknown): number => (id ? this.spans.findIndex((span) => span.span_id === id) : -1);
    const needed = [opener(span_id), opener(parent_span_id)];
    return this.spans.findIndex((_, at) => !needed.includes(at));
  }
}

/** A text that knows where each stretch of it came from. */
export class RetractableText {
  text = '';
  private stretches: (Origin & { start: number })[] = [];

  /** Whether everything that was appended, even an empty text, has been withdrawn. */
  get isGone(): boolean {
    return this.stretches.length === 0;
  }

  append(text: string, { sequence, context }: Pick<Followed, 'sequence' | 'context'>, starts: SpanStarts): void {
    const [last, span_id] = [this.stretches.at(-1), context?.span_id];
    if (!last || last.span_id !== span_id || last.sequence < starts.latest)
      this.stretches.push(Object.freeze({ sequence, span_id, start: this.text.length }));
    this.text += text;
  }

  withdraw(isWithdrawn: (origin: Origin) => boolean): void {
    const { text, stretches } = this;
    if (!stretches.some(isWithdrawn)) return;
    [this.text, this.stretches] = ['', []];
    stretches.forEach((stretch, at) => {
      if (isWithdrawn(stretch)) return;
      this.stretches.push(Object.freeze({ ...stretch, start: this.text.length }));
      this.text += text.slice(stretch.start, stretches[at + 1]?.start);
    });
  }
}
