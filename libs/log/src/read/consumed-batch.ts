// This module holds the messages that a consumer has read. Records of deltas, which are nearly all of them, stay
// unparsed until the persister or the dispatcher needs them.
import type { RunKey } from '#libs/events';
import { decodeRecord, deltaTypeOf, UnreadableRecord, type LogRecord, type RawMessage } from '../storage/record.js';
import { keyOfSubject } from '../storage/subjects.js';
import type { Mark } from './positions.js';

export interface Unreadable extends Omit<RawMessage, 'subject'> {
  key?: RunKey;
  reason: string;
}

/** A record that only adds deltas of one type to its run. */
export interface UnparsedDeltas {
  key: RunKey;
  type: string;
  message: RawMessage;
}

export interface ConsumedBatch {
  stream: number;
  /** Any record may come again. Their positions give their order. */
  records: LogRecord[];
  unreadable: Unreadable[];
  /** These are not among `records`: see `parseDeltas`. */
  deltas?: UnparsedDeltas[];
}

export function addMessage(batch: Required<ConsumedBatch>, message: RawMessage): void {
  const type = deltaTypeOf(message.data);
  const key = type && keyOfSubject(message.subject);
  if (type && key) batch.deltas.push({ key, type, message });
  else addParsed(batch, message);
}

/** The batch with the wanted records of deltas among its `records`, and without the others. */
export function parseDeltas(
  { stream, records, unreadable, deltas = [] }: ConsumedBatch,
  isWanted: (deltas: UnparsedDeltas) => boolean = () => true,
): ConsumedBatch {
  const parsed = { stream, records: [...records], unreadable: [...unreadable] };
  for (const each of deltas) if (isWanted(each)) addParsed(parsed, each.message);
  return parsed;
}

export function runKeysOf({ records, deltas = [] }: ConsumedBatch): Set<RunKey> {
  const keys = new Set<RunKey>();
  for (const { key } of records) keys.add(key);
  for (const { key } of deltas) keys.add(key);
  return keys;
}

/** A record as it is kept when it is set aside. */
export function unreadableOf({ key, position, time, header, body }: LogRecord, reason: string): Unreadable {
  return { key, position, time, reason, data: Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), body]) };
}

/** The earlier and the later messages of a batch; nothing if it has only one. */
export function halvesOf<Batch extends Required<ConsumedBatch> & { through: Mark }>(batch: Batch): Batch[] | undefined {
  const marks = [...batch.records, ...batch.unreadable, ...batch.deltas.map(({ message }) => message)];
  if (marks.length < 2) return undefined;
  const { position, time } = marks.sort((a, b) => a.position - b.position)[(marks.length >> 1) - 1]!;
  const part = (has: (mark: Mark) => boolean, through: Mark): Batch => ({
    ...batch,
    records: batch.records.filter(has),
    unreadable: batch.unreadable.filter(has),
    deltas: batch.deltas.filter(({ message }) => has(message)),
    through,
  });
  return [
    part((mark) => mark.position <= position, { position, time }),
    part((mark) => mark.position > position, batch.through),
  ];
}

function addParsed(batch: ConsumedBatch, message: RawMessage): void {
  try {
    const record = decodeRecord(message);
    if (record) batch.records.push(record);
  } catch (error) {
    if (!(error instanceof UnreadableRecord)) throw error;
    batch.unreadable.push({ ...message, key: keyOfSubject(message.subject), reason: error.message });
  }
}
