// This module stores and fetches the body of a record that is too large for one NATS message.
import type { RunKey } from '#libs/events';
import { UnreadableRecord } from './record.js';
import type { Streams } from './streams.js';

const PART_BYTES = 512 * 1024;
/** Trimming spares a blob this long before its record; a writer that takes longer uploads again. */
export const BLOB_GRACE = 120_000;

/** Stores a body too large for one message, in parts. They mean nothing until a record points to them. */
export async function uploadBlob(
  { broker, names, messageLimit }: Streams,
  key: RunKey,
  body: Buffer,
): Promise<number[]> {
  const size = Math.min(PART_BYTES, messageLimit);
  const positions: number[] = [];
  for (let at = 0; at < body.length; at += size) {
    positions.push(await broker.store(names.subject('blobs', key), body.subarray(at, at + size)));
  }
  return positions;
}

export async function downloadBlob(streams: Streams, key: RunKey, positions: number[]): Promise<Buffer> {
  const { names } = streams;
  const parts: Uint8Array[] = [];
  for (const seq of positions) {
    const [direct] = await streams.getMany(names.blobsStream, { seq, batch: 1 });
    const part = direct?.position === seq ? direct : await streams.get(names.blobsStream, { seq });
    if (part?.subject !== names.subject('blobs', key)) throw new UnreadableRecord('A part of its body is missing.');
    parts.push(part.data);
  }
  return Buffer.concat(parts);
}
