// This module moves a source's items into a run, no faster than its buffer allows, until the source ends or the
// run is stopped.
import { readerFor, type ItemReader, type PipeSink } from './readers.js';
import { checkFormat } from './records.js';
import { openSource, type OpenSource, type PipeSource } from './source.js';

export interface PipeTarget extends PipeSink {
  readonly signal: AbortSignal;
  ready(): Promise<void>;
}

/** When the signal aborts, this stops the source and rejects without waiting for the next item. */
export async function pipe(given: PipeSource, format: string | undefined, target: PipeTarget): Promise<void> {
  const { signal } = target;
  let source: OpenSource | undefined;
  let abort = (): void => undefined;
  const aborted = new Promise<never>((_, reject) => (abort = () => reject(signal.reason as Error)));
  const stop = (): void => {
    source?.stop();
    source = undefined;
  };
  const reading = async (): Promise<void> => {
    // The SDKs' helpers keep nothing for a late listener, so only a promise is waited for.
    source = openSource(isPromise(given) ? await given : given);
    try {
      signal.throwIfAborted();
      checkFormat(format);
      await read(source, format, target);
    } catch (error) {
      stop();
      throw error;
    }
  };

  if (signal.aborted) abort();
  signal.addEventListener('abort', abort);
  try {
    await Promise.race([aborted, reading()]);
  } catch (error) {
    stop();
    throw error;
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

async function read(source: OpenSource, format: string | undefined, target: PipeTarget): Promise<void> {
  let reader: ItemReader | undefined;
  const readerOf = (first?: unknown): ItemReader => (reader ??= readerFor(source, first, format, target));
  try {
    for (let next; !(next = await source.next()).done;) {
      await target.ready();
      target.signal.throwIfAborted();
      readerOf(next.value).push(next.value);
    }
    await target.ready();
  } catch (error) {
    target.signal.throwIfAborted();
    return readerOf().end({ error });
  }
  target.signal.throwIfAborted();
  readerOf().end();
}

function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
