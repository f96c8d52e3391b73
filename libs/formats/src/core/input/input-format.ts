// This module defines what a format that can only be published must provide.
import type { EventWriter } from './event-writer.js';

/** The stream of a model or a coding agent. Runfeed reads it but never writes it, and it never ends its run. */
export interface InputFormat {
  readonly name: string;
  /**
   * Whether a record that came without `format` is of this one. `frame` is the `event:` name of its SSE frame.
   * `surely` must never fit somebody's own native event. `perhaps` is for a record that could be either, such as
   * `{"type":"ping"}`: it counts only beside one that surely is.
   */
  recognise(record: unknown, frame?: string): 'surely' | 'perhaps' | undefined;
  translator(out: EventWriter): Translator;
}

/**
 * Reads one body or piped stream, which may hold several calls and may begin in the middle of one.
 * The same records must always give the same events, because a retried upload skips the stored ones by count.
 */
export interface Translator {
  /** Whether the records so far reach the format's own ending. A stream that stops while this is false broke off. */
  readonly complete: boolean;
  /** `record` is an object, or any JSON if it came in a named frame or `recognise` claimed it.
   * It may be an SDK's class instance: never change it. */
  read(record: unknown, frame?: string): void;
  /** Writes what waited for the stream's end, such as the last call's token counts. Also called after a break. */
  end(): void;
}
