// This module defines the stored format of a record: one JetStream message, with a run's state and a batch of its
// events.
import { countEvents, eventsOf, idOf, isObject, messageOf, RUN_STATUSES, type RunKey } from '#libs/events';
import type { RunState, StoredEvent, StoredItem } from '#libs/events';
import { decodeBody } from './record-body.js';
import { keyOfSubject } from './subjects.js';

export const FORMAT_VERSION = 1;
const NEWLINE = 0x0a;
const QUOTE = 0x22;
const DELTAS_OPENING = Buffer.from('{"deltas":"');

/** Offsets that a sender passed over. `to` is not among them. */
export type OffsetGap = [from: number, to: number];

/**
 * How far the events sent under one idempotency key have been taken, and the sequences they got (0 for none).
 * Older writers ignore `gaps`, and take an empty fingerprint for none.
 */
export type Receipt = [
  keyHash: string,
  taken: number,
  first: number,
  last: number,
  fingerprint?: string,
  gaps?: OffsetGap[],
];

/** The first line of a log message. The lines after it hold its `count` events: see record-body.ts. */
export interface RecordHeader {
  /**
   * The type of all the events, if they are deltas without a source and the record changes nothing else about its run.
   * It is written first, so that `deltaTypeOf` can read it without parsing.
   */
  deltas?: string;
  v: typeof FORMAT_VERSION;
  /** Unique to one write, so that a writer whose ack was lost can recognise its own message. */
  write: string;
  count: number;
  /** After this message's events. */
  state: RunState;
  /** This message's receipts and the most recent before them, oldest first. */
  receipts?: Receipt[];
  /** How many idempotency keys the run has seen in all. */
  keys?: number;
  /** The run has been written to by an API instance that sends heartbeats. Older writers drop this. */
  http?: 1;
  /** The writer applied redaction rules. Older writers never do. */
  redacted?: 1;
  /** Where the event lines are, in the blobs stream, if they did not fit here. */
  blob?: number[];
  /** Only in the heads stream: when the record that this stands for was stored. */
  time?: number;
}

/** A message as the broker holds it. */
export interface RawMessage {
  subject: string;
  /** The message's sequence in its stream; "sequence" is kept for events. */
  position: number;
  /** When the broker stored it, by the broker's clock. */
  time: number;
  data: Uint8Array;
}

export interface RecordContent {
  key: RunKey;
  header: RecordHeader;
  body: Buffer;
}

/** One batch of a run. */
export interface LogRecord extends RecordContent {
  position: number;
  time: number;
}

export class UnreadableRecord extends Error {
  override readonly name = 'UnreadableRecord';
}

export function encodeRecord(header: RecordHeader, body = ''): Buffer {
  // Written apart, since adding the two would copy the body once more.
  const head = `${JSON.stringify(header)}\n`;
  const record = Buffer.allocUnsafe(Buffer.byteLength(head) + Buffer.byteLength(body));
  record.write(body, record.write(head));
  return record;
}

/** Gives nothing for an anchor, the empty message that opens a subject. Throws UnreadableRecord. */
export function decodeRecord({ subject, position, time, data }: RawMessage): LogRecord | undefined {
  if (data.length === 0) return undefined;
  const key = keyOfSubject(subject);
  if (key === undefined) throw new UnreadableRecord('Its subject names no run.');
  const { header, body } = decodeContent(key, data);
  return { key, position, time: header.time ?? time, header, body };
}

/** The header's `deltas`, from the first bytes of a message. */
export function deltaTypeOf(data: Uint8Array): string | undefined {
  const start = DELTAS_OPENING.length;
  for (let at = 0; at < start; at++) if (data[at] !== DELTAS_OPENING[at]) return undefined;
  const end = data.indexOf(QUOTE, start);
  return end === -1 ? undefined : Buffer.from(data.buffer, data.byteOffset, end).toString('latin1', start);
}

/** A live copy of a message. Nothing for an anchor or for what cannot be read. */
export function decodeNotice(key: RunKey, data: Uint8Array): RecordContent | undefined {
  try {
    return data.length === 0 ? undefined : decodeContent(key, data);
  } catch {
    return undefined;
  }
}

/** For readers, who pass over what they cannot read; the persister is the one to report it. */
export function decodeIfReadable(message: RawMessage): LogRecord | undefined {
  try {
    return decodeRecord(message);
  } catch {
    return undefined;
  }
}

/** The sequence of the last event before this record's. */
export function sequenceBefore({ header }: RecordContent): number {
  return header.state.sequence - header.count;
}

/** Its events, with packs left as they are. Throws UnreadableRecord. */
export function decodeItems(record: RecordContent, body: Buffer = record.body): StoredItem[] {
  let items: StoredItem[];
  try {
    items = decodeBody(body.toString(), sequenceBefore(record) + 1);
  } catch (error) {
    throw new UnreadableRecord(messageOf(error));
  }
  const count = countEvents(items);
  if (count === record.header.count) return items;
  throw new UnreadableRecord(`It holds ${count} events where its header says ${record.header.count}.`);
}

export function decodeEvents(record: RecordContent): StoredEvent[] {
  return eventsOf(idOf(record.key), decodeItems(record));
}

function decodeContent(key: RunKey, data: Uint8Array): RecordContent {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const headerEnd = bytes.indexOf(NEWLINE);
  const header = parseHeader(bytes.toString('utf8', 0, Math.max(headerEnd, 0)));
  return { key, header, body: bytes.subarray(headerEnd + 1) };
}

function parseHeader(line: string): RecordHeader {
  let header: unknown;
  try {
    header = JSON.parse(line);
  } catch {
    throw new UnreadableRecord('Its first line is not JSON.');
  }
  if (!isObject(header) || header.v !== FORMAT_VERSION) {
    throw new UnreadableRecord(`It is not of format version ${FORMAT_VERSION}.`);
  }
  const { count, state } = header as Partial<RecordHeader>;
  const sound =
    isObject(state) &&
    isCount(count) &&
    isCount(state.sequence) &&
    count <= state.sequence &&
    RUN_STATUSES.includes(state.status) &&
    !Number.isNaN(Date.parse(state.created_at));
  if (!sound) throw new UnreadableRecord('Its header lacks the state of its run.');
  return header as unknown as RecordHeader;
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
