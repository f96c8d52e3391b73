// This module assembles the text that `run.pipe` returns, without what the stream itself took back.
import { isObject, RetractableText, SpanStarts, type EventInput } from '#libs/events';

export class PipedText {
  private readonly starts = new SpanStarts();
  private readonly kept = new RetractableText();
  private sequence = 0;

  get text(): string {
    return this.kept.text;
  }

  add({ type, data, context }: EventInput): void {
    const event = { type, data, context, sequence: ++this.sequence };
    const isWithdrawn = this.starts.follow(event);
    if (isWithdrawn) this.kept.withdraw(isWithdrawn);
    else if (type === 'text.delta' && isObject(data) && typeof data.text === 'string')
      this.kept.append(data.text, event, this.starts);
  }
}
