import { newEventId, quote, RunfeedError, type ContentBlock, type EventCatalogue, type EventInput } from '#libs/events';
import { draftFitting } from './pipe/fitting.js';
import { pipe } from './pipe/pipe.js';
import type { PipeSource } from './pipe/source.js';
import { inputOf, RunHandle, type EventFields } from './run-handle.js';

/** A content block whose `data` may be bytes, which are sent as base64. */
export type ContentInput =
  | ContentBlock
  | { type: 'image' | 'audio' | 'video' | 'document'; data: Uint8Array; mime_type?: string; name?: string };

export interface PipeOptions extends EventFields {
  /** What plain text is emitted as. Default: `text`. */
  as?: 'text' | 'reasoning';
  /** The stream's format, such as `anthropic`, `ai-sdk` or `text`. Default: it is recognised. */
  format?: string;
}

/** A shorter way to emit each of the common events. */
export class EventHelpers extends RunHandle {
  /** A piece of the answer. */
  text(text: string, fields?: EventFields): void {
    this.push(this.draft(inputOf('text.delta', { text: checkText(text) }, fields)));
  }

  /** A piece of the model's reasoning. */
  reasoning(text: string, fields?: EventFields): void {
    this.push(this.draft(inputOf('reasoning.delta', { text: checkText(text) }, fields)));
  }

  /** A whole message at once. One from the `user` role is a `message.received`. */
  message(
    content: string | ContentInput[],
    { role = 'assistant', ...fields }: EventFields & { role?: string } = {},
  ): void {
    const blocks = typeof content === 'string' ? undefined : content;
    const text = blocks ? blocks.map((block) => (block.type === 'text' ? block.text : '')).join('') : content;
    const type = role === 'user' ? 'message.received' : 'message.completed';
    this.emit({ ...fields, type, data: { role, text, content: blocks } });
  }

  /** `progress` is clamped to 0..1. */
  progress(progress: number, message?: string, more?: EventCatalogue['progress']): void {
    this.emit('progress', { progress: Math.min(Math.max(progress || 0, 0), 1), message, ...more });
  }

  checkpoint(name: string, data?: unknown): void {
    this.emit('checkpoint', { name, data });
  }

  file(file: EventCatalogue['file.created'], fields?: EventFields): void {
    this.emit('file.created', file, fields);
  }

  /** Emits `custom:<name>`. The name is letters, digits and underscores, not starting with a digit. */
  custom(name: string, data?: unknown, fields?: EventFields): void {
    this.emit(`custom:${name}`, data, fields);
  }

  /** Answers a question of this run, from another process or a test. The first answer wins. */
  answer(requestId: string, value: unknown): void {
    this.emit('input.provided', { request_id: requestId, value });
  }

  /**
   * Emits a stream, no faster than the buffer allows, and gives its text. Strings become the deltas of one message.
   * A model's stream gives the events that publishing it would, but never ends the run: this rejects if the model
   * failed or the stream broke off. If the run is cancelled it stops the source and rejects at once.
   */
  async pipe(source: PipeSource, { as = 'text', format, ...given }: PipeOptions = {}): Promise<string> {
    const fields = { ...given, context: { message_id: this.context?.message_id ?? newEventId(), ...given.context } };
    let whole = '';
    await pipe(source, format, {
      signal: this.signal,
      ready: () => this.ready(),
      warn: (warning) => this.host.onWarning(warning, this.id),
      token: (token) => {
        if (token !== '') this[as](token as string, fields);
        whole += token as string;
      },
      emit: (event) => {
        this.push(draftFitting(withFields(event, given), (input) => this.draft(input), this.onOmitted));
        if (event.type === 'text.delta') whole += (event.data as { text?: string } | undefined)?.text ?? '';
      },
    });
    return whole;
  }
}

function withFields(event: EventInput, { context, metadata }: EventFields): EventInput {
  if (!context && !metadata) return event;
  return {
    ...event,
    context: context ? { ...event.context, ...context } : event.context,
    metadata: metadata ? { ...event.metadata, ...metadata } : event.metadata,
  };
}

function checkText(text: unknown): string {
  if (typeof text === 'string') return text;
  throw new RunfeedError('invalid_event', `A delta's text must be a string; got ${quote(text)}.`);
}
