// This module compares a position that a consumer has kept elsewhere with what a stream holds.
import type { StreamInfo, Streams } from '../storage/streams.js';

/** A message's position, and the broker's time for it, which tells it from one in a replaced log. */
export interface Mark {
  position: number;
  time: number;
}

/** False if the stream was wiped or restored from an older copy since the mark was taken. */
export async function continuesFrom(streams: Streams, index: number, mark: Mark): Promise<boolean> {
  if (mark.position === 0) return true;
  const stream = streams.names.eventStream(index);
  const message = await streams.get(stream, { seq: mark.position });
  if (message) return message.time === mark.time;
  const { state } = await streams.info(stream);
  if (mark.position > state.last_seq) return false;
  // The message was trimmed, or deleted with its run. In the second case what lies before it must be older.
  return mark.position <= trimmedThrough(state) || Date.parse(state.first_ts) <= mark.time;
}

/** The position through which a stream holds nothing. */
export function trimmedThrough({ first_seq }: StreamInfo['state']): number {
  return Math.max(first_seq - 1, 0);
}

/** Asks the stream's leader, so the answer is never stale. */
export async function hasMessageAfter(streams: Streams, index: number, position: number): Promise<boolean> {
  const query = { seq: position + 1, next_by_subj: streams.names.all('events') };
  return (await streams.get(streams.names.eventStream(index), query)) !== undefined;
}
