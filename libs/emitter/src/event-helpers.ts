import {
  newEventId,
  quote,
  RunfeedError,
  type ContentBlock,
  type Draft,
  type EventCatalogue,
  type JsonObject,
} from '#libs/events';
import { completion } from './endings.js';
import { isModelStream, ModelTranslator, type ModelStream } from './model-stream.js';
import { inputOf, RunHandle, type EventFields } from './run-handle.js';

/** A content block whose `data` may be bytes, which are sent as base64. */
export type ContentInput =
  | ContentBlock
  | { type: 'image' | 'audio' | 'video' | 'document'; data: Uint8Array; mime_type?: string; name?: string };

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
   * Emits each token as a delta of one message, no faster than the buffer allows, and gives the whole text.
   * If the run is cancelled it closes the source and rejects, without waiting for the next token.
   * It also takes the result of the AI SDK's `streamText`, with all its parts, and rejects if the model failed.
   */
  async pipe(
    tokens: AsyncIterable<string> | Iterable<string> | ModelStream,
    { as = 'text', ...given }: EventFields & { as?: 'text' | 'reasoning' } = {},
  ): Promise<string> {
    if (isModelStream(tokens)) return this.pipeModel(tokens, given);
    const fields = { ...given, context: { message_id: this.context?.message_id ?? newEventId(), ...given.context } };
    let whole = '';
    await this.consume(tokens, (token) => {
      if (token !== '') this[as](token, fields);
      whole += token;
    });
    return whole;
  }

  private async pipeModel({ fullStream }: ModelStream, { context: given, metadata }: EventFields): Promise<string> {
    const translator = new ModelTranslator();
    await this.consume(fullStream, (part) => {
      for (const { type, data, context, payload } of translator.translate(part)) {
        const fields = { type, metadata, context: (context ?? given) && { ...context, ...given } };
        const draft = (more?: JsonObject): Draft => this.draft({ ...fields, data: { ...data, ...more } });
        this.push(payload ? completion(draft, ...payload, this.onOmitted) : draft());
      }
    });
    if (translator.failure) throw translator.failure;
    return translator.text;
  }

  protected async consume<Item>(
    source: AsyncIterable<Item> | Iterable<Item>,
    take: (item: Item) => void,
  ): Promise<void> {
    const { signal } = this;
    signal.throwIfAborted();
    const items =
      Symbol.asyncIterator in Object(source)
        ? (source as AsyncIterable<Item>)[Symbol.asyncIterator]()
        : (source as Iterable<Item>)[Symbol.iterator]();
    let abort = (): void => undefined;
    const aborted = new Promise<never>((_, reject) => (abort = () => reject(signal.reason as Error)));
    signal.addEventListener('abort', abort);
    const reading = async (): Promise<void> => {
      for (let next; !(next = await items.next()).done; take(next.value)) await this.ready();
    };
    try {
      await Promise.race([reading(), aborted]);
    } catch (error) {
      // Not awaited: a source that is stalled may be slow to close, too.
      Promise.resolve(items.return?.()).catch(() => undefined);
      throw error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
  }
}

function checkText(text: unknown): string {
  if (typeof text === 'string') return text;
  throw new RunfeedError('invalid_event', `A delta's text must be a string; got ${quote(text)}.`);
}
