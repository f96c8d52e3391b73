// This module turns the records of an input format, such as a model's stream, into native events.
import { newEventId, type ErrorInfo, type EventContext, type EventInput, type Warning } from '#libs/events';
import { EventWriter, type FinishReason } from '../core/input/event-writer.js';
import type { InputFormat, Translator } from '../core/input/input-format.js';

export interface TranslationOptions {
  /** See `EventWriter`. Default: a random one. */
  seed?: string;
  onWarning?: (warning: Warning) => void;
  /** See `EventWriter`. Default: false. */
  mayContinue?: boolean;
}

/** One stream of an input format on its way to native events. HTTP publishing and `run.pipe()` both use it. */
export class Translation {
  private readonly out: EventWriter;
  private readonly translator: Translator;

  constructor(
    readonly format: InputFormat,
    { seed = newEventId().slice(-12), onWarning = () => undefined, mayContinue }: TranslationOptions = {},
  ) {
    this.out = new EventWriter(format.name, seed, onWarning, mayContinue);
    this.translator = format.translator(this.out);
  }

  /** Whether the stream has reached its own ending, or an error that fails it. */
  get isOver(): boolean {
    return this.translator.complete || this.out.failure !== undefined;
  }

  /** The error that the stream reported or, after `end`, that it broke off. */
  get failure(): ErrorInfo | undefined {
    return this.out.failure;
  }

  /** Whether the stream stopped to wait for a person. */
  get isWaiting(): boolean {
    return this.out.isWaiting;
  }

  get finishReason(): FinishReason | undefined {
    return this.out.finishReason;
  }

  /** The text of the last message. */
  get answer(): string | undefined {
    return this.out.answer;
  }

  push(record: unknown, frame?: string): EventInput[] {
    this.translator.read(record, frame);
    return this.out.take();
  }

  /** No more records come. */
  end(): EventInput[] {
    const { complete } = this.translator;
    this.translator.end();
    if (!complete) this.out.brokeOff();
    return this.out.take();
  }
}

/** Puts a span that a translator made inside the span that pipes its stream, so that it is retracted with that. */
export function insideSpan(own: EventContext | undefined, outer: unknown): EventContext | undefined {
  return own?.span_id && typeof outer === 'string' ? { parent_span_id: outer, ...own } : own;
}
