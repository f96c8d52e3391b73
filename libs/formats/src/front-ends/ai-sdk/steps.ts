// This module fits a run's steps, which nest, to the client's, which do not. The client's step is the parts since the
// last `start-step`, and those are what `reset-step` removes.
import { SpanStarts } from '#libs/events';
import type { Outgoing } from '../../core/format.js';
import { implied } from '../../core/texts.js';

/** Native types of the chunks that add a part to the message. */
const ADDS_PART =
  /^(message\.started|reasoning\.started|tool\.(input\.)?started|file\.created|context\.created|custom|reasoning-file|steering-message|custom:.*|data-.*)$/;

interface Step {
  span: unknown;
  partsBefore: number;
}

export class Steps {
  /** The open steps that were not published as chunks, outermost first. */
  private readonly open: Step[] = [];
  private latest: Step | undefined;
  private openPublished = 0;
  /** A step is written only with its first part, because a piped stream brings its own `start` and `start-step`. */
  private pending: 'outermost' | 'nested' | undefined;
  private needsFinish = false;
  private parts = 0;
  private partsBeforeClientStep = 0;
  private readonly starts = new SpanStarts();
  /** Of the event being written. Its chunks may have the context of their part instead. */
  private eventSpan: string | undefined;
  /** The spans that have written to the client's step. */
  private clientStepSpans = new Set<string | undefined>();
  private partsAtCheckpoint = 0;

  /** Whether a step is open that the agent may yet retract. */
  get isInsideNative(): boolean {
    return this.open.length > 0;
  }

  get isInside(): boolean {
    return this.open.length + this.openPublished > 0;
  }

  /** Takes every event, to learn which spans are inside which. */
  follow(event: Outgoing): void {
    this.starts.follow(event);
    this.eventSpan = event.context?.span_id;
    if (event.type === 'checkpoint') this.partsAtCheckpoint = this.parts;
  }

  begin({ source, context }: Outgoing): void {
    this.latest = { span: context?.span_id, partsBefore: this.parts };
    if (source) this.openPublished++;
    else {
      this.pending ??= this.isInside ? 'nested' : 'outermost';
      this.open.push(this.latest);
    }
  }

  /** The `finish-step` to write for the end of a step, if any. */
  end(event: Outgoing): Outgoing[] {
    if (event.source) {
      this.openPublished = Math.max(0, this.openPublished - 1);
      return [event];
    }
    if (!this.open.pop()) this.openPublished = Math.max(0, this.openPublished - 1);
    if (this.open.length === 0) this.pending = undefined;
    return this.isInside ? [] : this.finish(event);
  }

  /** The `finish-step` that is still owed, if any. */
  finish(event: Outgoing): Outgoing[] {
    const chunks = this.needsFinish ? [implied(event, 'step.completed', {})] : [];
    this.needsFinish = false;
    return chunks;
  }

  /** Tells whether the client's step holds parts of the retracted one, and none that are older or from a step beside it. */
  retract(event: Outgoing): boolean {
    const { context, sequence, source } = event;
    const isWithdrawn = this.starts.follow(event)!;
    if (!source && ![...this.clientStepSpans].every((span_id) => isWithdrawn({ sequence, span_id }))) return false;
    const step = this.open.findLast(({ span }) => span !== undefined && span === context?.span_id) ?? this.latest;
    return this.resetAfter(step?.partsBefore ?? 0);
  }

  /** Forgets the earlier attempt's steps. Tells whether the client's step holds parts, and none from before the checkpoint. */
  resume(): boolean {
    this.open.length = this.openPublished = 0;
    this.latest = undefined;
    const resets = this.resetAfter(this.partsAtCheckpoint);
    // What the next attempt writes can then be reset by itself.
    this.pending = 'nested';
    return resets;
  }

  /** Puts the next part in a step of its own. */
  separate(): void {
    this.pending ??= 'nested';
  }

  /** For a stream that was given up, and will not finish its step. */
  abandonPublished(): void {
    this.openPublished = 0;
  }

  /** Takes every chunk that is written, and puts a pending `start-step` before it. */
  take(chunk: Outgoing, staysInStep = false): Outgoing[] {
    const { type, data, source } = chunk;
    if (type === 'step.started') this.beginClientStep();
    if (type === 'step.completed' || type === 'step.failed') this.needsFinish = false;
    // Steps that run side by side may write to one part.
    if (type === 'text.delta' || type === 'reasoning.delta') this.noteSpan();
    if (!ADDS_PART.test(type) || (!source && data.transient)) return [chunk];
    const followsParts = this.parts > this.partsBeforeClientStep;
    const startsStep =
      !staysInStep && this.pending !== undefined && (followsParts || (this.pending === 'outermost' && !source));
    if (startsStep) this.beginClientStep();
    if (!staysInStep) this.pending = undefined;
    this.parts++;
    this.noteSpan();
    return startsStep ? [implied(chunk, 'step.started', {}), chunk] : [chunk];
  }

  private resetAfter(partsToKeep: number): boolean {
    const resets = this.parts > this.partsBeforeClientStep && this.partsBeforeClientStep >= partsToKeep;
    if (resets) [this.parts, this.clientStepSpans] = [this.partsBeforeClientStep, new Set()];
    this.partsAtCheckpoint = Math.min(this.partsAtCheckpoint, this.parts);
    return resets;
  }

  private noteSpan(): void {
    this.clientStepSpans.add(this.eventSpan);
  }

  private beginClientStep(): void {
    this.partsBeforeClientStep = this.parts;
    this.clientStepSpans = new Set();
    this.pending = undefined;
    this.needsFinish = true;
  }
}
