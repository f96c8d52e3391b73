// This module reads and stops whatever `run.pipe()` is given. SDKs' objects are told by their shape,
// so that none is imported.
import { quote, RunfeedError } from '#libs/events';
import { recogniseInput } from '#libs/formats';
import { isResult, partsWithChunks } from './ai-sdk-result.js';

type Stream =
  | AsyncIterable<unknown>
  | Iterable<unknown>
  | ReadableStream<unknown>
  | Response
  | { readonly stream?: AsyncIterable<unknown> }
  | { readonly usage?: unknown }
  | { readonly fullStream: AsyncIterable<unknown> };

/** Strings, bytes, a vendor SDK's stream or whole response, an AI SDK result or a `Response`; or a promise of one. */
export type PipeSource = Stream | PromiseLike<Stream>;

export interface OpenSource {
  /** What is known before the first item: a `result` of the AI SDK, or a model's `call`, which is never rightly empty. */
  readonly kind?: 'result' | 'call';
  /** The status of a `Response` that is not a success. */
  readonly failedStatus?: number;
  next(): Promise<IteratorResult<unknown>> | IteratorResult<unknown>;
  /** Does not wait or throw: a source that is stalled may be slow to close, too. */
  stop(): void;
}

/** What the streams of the vendors' SDKs and of Node have beside their iterator. */
interface Controls {
  controller?: { abort?(): void };
  abort?(): void;
  destroy?(): void;
  /** These three are of the `.stream()` helpers of Anthropic and OpenAI. */
  ended?: boolean;
  errored?: boolean;
  done?(): Promise<void>;
}

export function openSource(source: unknown): OpenSource {
  const object = Object(source) as Record<string, unknown>;
  if (ArrayBuffer.isView(source)) return openIterable([source]);
  if (typeof object.getReader === 'function') return openWebStream(source as ReadableStream<unknown>);
  if (Symbol.asyncIterator in object || Symbol.iterator in object) return openIterable(source as Iterable<unknown>);
  if (typeof object.ok === 'boolean' && 'body' in object) return openResponse(source as Response);
  if (isResult(object)) return { ...openWebStream(partsWithChunks(object)), kind: 'result' };
  // Reading either property tees the stream, and a branch that nobody reads would hold all of it.
  if ('fullStream' in object) return { ...openSource(object.stream ?? object.fullStream), kind: 'result' };
  // The AWS SDK gives a stream inside its response.
  if ('stream' in object && '$metadata' in object) return { ...openSource(object.stream), kind: 'call' };
  if ('stream' in object) return openSource(object.stream);
  if (recogniseInput(source)) return openIterable([source]);
  throw new RunfeedError(
    'invalid_request',
    `pipe() takes a stream, an iterable or a Response; got ${quote(source)}. A call to a model needs "stream: true".`,
  );
}

function openResponse({ ok, status, body, bodyUsed }: Response): OpenSource {
  if (bodyUsed) throw new RunfeedError('invalid_request', 'pipe() was given a Response whose body is already read.');
  return { ...openSource(body ?? []), kind: 'call', failedStatus: ok ? undefined : status };
}

function openWebStream(stream: ReadableStream<unknown>): OpenSource {
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    stop() {
      // The stream's own `cancel`, not the reader's: LangGraph overrides it to stop the graph.
      void quietly(() => (reader.releaseLock(), stream.cancel()));
    },
  };
}

function openIterable(source: (AsyncIterable<unknown> | Iterable<unknown>) & Controls): OpenSource {
  const isHelper = typeof source.done === 'function' && typeof source.ended === 'boolean';
  if (isHelper && source.ended && !source.errored)
    throw new RunfeedError('invalid_request', 'This stream has already ended. Pipe it as soon as it is made.');
  const items =
    Symbol.asyncIterator in Object(source)
      ? (source as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (source as Iterable<unknown>)[Symbol.iterator]();
  const failedEarlier = isHelper && source.errored;

  /** A helper's iterator loses an error that comes while nobody waits for an item. */
  const nextOfHelper = async (): Promise<IteratorResult<unknown>> => {
    if (failedEarlier) await source.done!();
    const next = await items.next();
    if (next.done && source.errored) await source.done!();
    return next;
  };

  return {
    kind: source.controller || source.abort ? 'call' : undefined,
    next: isHelper ? nextOfHelper : () => items.next(),
    stop() {
      // A generator takes `return` only after its pending item, so the request itself is aborted too.
      void quietly(() => items.return?.());
      void quietly(() => (source.abort ? source.abort() : source.controller?.abort?.()));
      void quietly(() => source.destroy?.());
    },
  };
}

async function quietly(action: () => unknown): Promise<void> {
  try {
    await action();
  } catch {
    // The pipe is already rejecting, with the cause.
  }
}
