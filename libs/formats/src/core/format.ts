// This module defines what a format that is both read and written must provide.
import type { EventContext, JsonObject, RunOptions } from '#libs/events';
import type { OpenRecords } from './open-records.js';

/** Whether a reader wants a record, given also its event's time. */
export type RecordFilter = (record: JsonObject, timestamp: string) => boolean;

/** A request's query. Each method gives nothing for an absent parameter, and throws on a malformed one. */
export interface QueryParameters {
  text(name: string): string | undefined;
  list(name: string): string[] | undefined;
  time(name: string): string | undefined;
}

/** What a foreign record means. */
export interface Meaning {
  type: string;
  data: JsonObject;
  context?: EventContext;
  metadata?: JsonObject;
}

/** A native event on its way out. */
export interface Outgoing extends Meaning {
  id: string;
  run_id: string;
  sequence: number;
  timestamp: string;
  /** Only on an event that was published in the format being written. */
  source?: JsonObject & { type: string };
  /** The reader's filter leaves it out, and a framing only takes note of it. */
  hidden?: true;
}

/** A foreign record and its type. */
export interface Incoming {
  type: string;
  record: JsonObject;
}

export interface Decoded extends Incoming {
  meaning: Meaning;
  /** An earlier record that is part of the same event. */
  before?: Incoming;
  /** What else the record says. These events go first, and are left out when the run is read in this format. */
  implies?: Meaning[];
}

/** Reads one body, and may remember or hold back records. */
export interface Reader {
  read(incoming: Incoming): Decoded[];
  /** Gives up what is held. */
  end?(): Decoded[];
  /** After `end`, for a body that was read whole: the run's ending, if the record that says so was not the last. */
  impliedEnding?(): { type: string; meaning: Meaning } | undefined;
  /**
   * How a run ends with a body that held no ending (`?end=true`): the event to write, or `open` if the run waits for
   * a person. By default such a body broke off.
   */
  atEnd?(): Meaning | 'open' | undefined;
}

/** Sees every event in order and gives those to write in its place. Filters also match the type one `standsFor`. */
export type Stage = (event: Outgoing) => (Outgoing & { standsFor?: string })[];

/** A stage with all that it remembers. `withState` makes one. */
export type StatefulStage = Stage & {
  readonly state: object;
  /** The records that a new client needs in order to begin after the latest event. */
  reopening?(): JsonObject[];
  /** For a format whose stream ends when the run waits for a person: the last records, if it does. */
  waiting?(): JsonObject[];
};

/** Gives the ids of the questions that a request answers, with their answers. */
export type Answers = (open: JsonObject[], everAsked: unknown[]) => [requestId: string, value: unknown][];

/**
 * One foreign format. Its reader and `write` need only be close to inverse: whatever `write` does not give back
 * is kept in `source` and restored. So what `write` gives for an event with a `source` is part of the stored format.
 */
export interface Format {
  readonly name: string;

  /** Whether a record sent without `format` is of this one. `later`: only after one that surely was. */
  recognise(record: JsonObject): 'surely' | 'perhaps' | 'later' | undefined;
  /** The field that holds the type, which an SSE frame's name may supply. */
  readonly typeField: string;
  typeOf?(record: JsonObject): unknown;
  /** Whether a record is about the connection and not the run. */
  isTransport?(record: JsonObject): boolean;
  /** Other spellings of top-level fields, by the name that the reader and `write` use. */
  aliases?(type: string): Record<string, string[]> | undefined;
  reader(): Reader;
  /** A field that is unique per event. It is always written. */
  readonly idField?: string;
  readonly timeField?: string;
  /** Paths whose values are ours, whatever was published: the run id, the sequence, anything computed. */
  computed(meaning: Meaning): string[];
  /** Top-level fields that are written even if they were not published. */
  readonly required?: string[];
  readonly runDefaults?: RunOptions;
  /** Whether its producers may send an ending after the ending. */
  readonly repeatsEnding?: boolean;

  /** Nothing if the format has no such event. `type` is the original one, for an event published in this format. */
  write(event: Outgoing, type?: string): JsonObject | undefined;
  /** Makes the encoder stateful, so that a resumed reader costs a replay. One event may become several. */
  stages?(): StatefulStage[];
  /** Like `stages`, but after the filter: for a format whose clients refuse what was not opened or is not closed. */
  framing?(): StatefulStage;
  /** For such a format: follows what is open, so that a new client can begin at a cursor. */
  openRecords?(): OpenRecords;

  readonly headers?: Record<string, string>;
  /** SSE text that begins every connection, and that follows the run's ending. */
  readonly opening?: string;
  readonly closing?: string;
  /** The SSE lines that go before a record's `data:`. */
  frameFields?(record: JsonObject): string;
  /** What a frame's `data:` holds, if not the whole record. */
  frameData?(record: JsonObject): unknown;
  keepAlive?(runId: string, sequence: number): string;
  /** Its own query parameters for resuming. */
  readonly cursors?: Record<string, 'from' | 'after' | 'id'>;
  /** Its other query parameters, which are refused with any other format. */
  readonly parameters?: string[];
  /** The records that a reader asks for with those parameters; nothing if it wants all. */
  recordFilter?(query: QueryParameters): RecordFilter | undefined;
  /** If its clients POST to read a stream: the format for one such request's body. */
  answering?(request: JsonObject): OutputFormat;
  /** Nothing if such a request answers no question. */
  answersIn?(request: JsonObject): Answers | undefined;
  /** For a format whose records hold the whole chat. */
  readonly chat?: {
    /** Whether a record holds all of its run so far. */
    isSummary(record: JsonObject): boolean;
    /** The format for a run that follows these, oldest first. */
    after(runs: [runId: string, summary: JsonObject][]): OutputFormat;
  };
  /** Its own error record, for clients that would take a stream that merely stops for a whole answer. */
  interruption?(code: string, message: string): JsonObject;
  /** The name of that record's frame, if its clients would pass over `problem`. */
  readonly interruptionFrame?: string;
}

/** What it takes to write a format. */
export type OutputFormat = Omit<Format, 'recognise' | 'reader' | 'computed'>;
