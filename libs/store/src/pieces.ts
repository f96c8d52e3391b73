import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { isoTime, StoredEvent, uuidTimePart } from '#libs/events';

const MILLISECOND_TIMESTAMP = '2026-01-15T10:30:05.120Z'.length;
/** Stands for the start of a UUIDv7 that only repeats the event's time. No id holds a tab. */
const TIME_PART = '\t';

/**
 * Packs deltas of one type without loss: four columns of lines (sequence steps, time steps, ids, and the JSON
 * from "data" on), deflated. Like stands next to like, so a token costs a few bytes.
 */
export function packPieces(events: readonly StoredEvent[]): Buffer {
  const steps: number[] = [];
  const times: (number | string)[] = [];
  const ids: string[] = [];
  const tails: string[] = [];
  let before = { sequence: 0, time: 0, timestamp: '', timePart: '' };
  for (const { sequence, parts } of events) {
    const { id, timestamp, tail } = parts;
    const time = timestamp === before.timestamp ? before.time : Date.parse(timestamp);
    const timePart = timestamp === before.timestamp ? before.timePart : uuidTimePart(time);
    steps.push(sequence - before.sequence);
    times.push(timestamp.length === MILLISECOND_TIMESTAMP ? time - before.time : timestamp);
    ids.push(id.startsWith(timePart) ? TIME_PART + id.slice(timePart.length) : id);
    tails.push(tail);
    before = { sequence, time, timestamp, timePart };
  }
  const text = [steps, times, ids, tails].map((column) => column.join('\n')).join('\n');
  return deflateRawSync(text, { level: 4, memLevel: 5, windowBits: 12, chunkSize: 4096 });
}

export function unpackPieces(runId: string, type: string, pieces: Buffer): StoredEvent[] {
  const lines = inflateRawSync(pieces).toString().split('\n');
  const count = lines.length / 4;
  let [sequence, time] = [0, 0];
  return Array.from({ length: count }, (_, index) => {
    const cell = (column: number): string => lines[column * count + index]!;
    const stepped = !cell(1).endsWith('Z');
    sequence += Number(cell(0));
    time = stepped ? time + Number(cell(1)) : Date.parse(cell(1));
    const id = cell(2).startsWith(TIME_PART) ? uuidTimePart(time) + cell(2).slice(1) : cell(2);
    return StoredEvent.fromParts(runId, sequence, {
      id,
      type,
      timestamp: stepped ? isoTime(time) : cell(1),
      tail: cell(3),
    });
  });
}
