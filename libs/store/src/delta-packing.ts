// This module compresses delta events into the `pieces` of a row for deltas.ts, and restores them exactly.
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { idAfter, isoTime, StoredDeltas, StoredEvent, timeOf, uuidTimePart, type StoredItem } from '#libs/events';

const MILLISECOND_TIMESTAMP = '2026-01-15T10:30:05.120Z'.length;
/** Stands for the start of a UUIDv7 that only repeats the event's time. No id holds a tab. */
const TIME_PART = '\t';
/**
 * zlib allocates its output in buffers of `chunkSize`, 16 KiB unless told. Most packs are far smaller, and a batch
 * handles one for every streaming message, so small buffers leave less garbage. A larger pack takes several.
 */
const INFLATE_OPTIONS = { chunkSize: 2048 };
/** For the same reason the window and the hash table, which zlib sets up on every call, are small too. */
const DEFLATE_OPTIONS = { level: 3, memLevel: 5, windowBits: 12, chunkSize: 1024 };

/**
 * Packs deltas of one type without loss: four columns of lines (sequence steps, time steps, ids, and the JSON
 * from "data" on), deflated. Similar values compress well together, so a token costs a few bytes. `earlier` is a pack to continue.
 */
export function packPieces(items: readonly StoredItem[], earlier?: Buffer): Buffer {
  const [steps, times, ids, tails] = earlier ? columnsOf(earlier) : [[], [], [], []];
  let lastSequence = steps.reduce((sum: number, step) => sum + Number(step), 0);
  let lastTime = times.reduce(nextTime, 0);
  const add = (sequence: number, time: number, id: string, tail: string, finerTimestamp?: string): void => {
    steps.push(String(sequence - lastSequence));
    times.push(finerTimestamp ?? String(time - lastTime));
    ids.push(id);
    tails.push(tail);
    lastSequence = sequence;
    lastTime = time;
  };
  for (const item of items) {
    if (item instanceof StoredDeltas) {
      const { sequence, pack } = item;
      const given = pack.ids;
      pack.times.forEach((time, index) => {
        const id = typeof given === 'string' ? TIME_PART + idAfter(given, index) : shortId(given[index]!, time);
        add(sequence + index, time, id, pack.tailAt(index));
      });
    } else {
      const { id, timestamp, tail } = item.parts;
      const time = timeOf(timestamp);
      add(
        item.sequence,
        time,
        shortId(id, time),
        tail,
        timestamp.length === MILLISECOND_TIMESTAMP ? undefined : timestamp,
      );
    }
  }
  const text = steps.concat(times, ids, tails).join('\n');
  return deflateRawSync(text, DEFLATE_OPTIONS);
}

export function unpackPieces(runId: string, type: string, pieces: Buffer): StoredEvent[] {
  const [steps, times, ids, tails] = columnsOf(pieces);
  let [sequence, time] = [0, 0];
  return ids.map((id, index) => {
    const timeCell = times[index]!;
    sequence += Number(steps[index]);
    time = nextTime(time, timeCell);
    return StoredEvent.fromParts(runId, sequence, {
      id: id.startsWith(TIME_PART) ? uuidTimePart(time) + id.slice(1) : id,
      type,
      timestamp: timeCell.endsWith('Z') ? timeCell : isoTime(time),
      tail: tails[index]!,
    });
  });
}

function shortId(id: string, time: number): string {
  const timePart = uuidTimePart(time);
  return id.startsWith(timePart) ? TIME_PART + id.slice(timePart.length) : id;
}

function columnsOf(pieces: Buffer): [steps: string[], times: string[], ids: string[], tails: string[]] {
  const lines = inflateRawSync(pieces, INFLATE_OPTIONS).toString().split('\n');
  const count = lines.length / 4;
  const column = (index: number): string[] => lines.slice(index * count, (index + 1) * count);
  return [column(0), column(1), column(2), column(3)];
}

function nextTime(time: number, cell: string): number {
  return cell.endsWith('Z') ? timeOf(cell) : time + Number(cell);
}
