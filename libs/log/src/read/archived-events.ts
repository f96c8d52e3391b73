// This module carries events that only Postgres still has from a persister to an emitter on NATS.
import { runFields, StoredEvent, type RunKey } from '#libs/events';
import type { Calls } from '../nats/calls.js';

/** The result of an `events` call: whole events, or else a part of the next one, whose text has `length` characters. */
export interface ArchivedEvents {
  events: [sequence: number, text: string][];
  length?: number;
}

/** What fits in a reply of `room` characters. */
export function archivedReply(page: readonly StoredEvent[], offset: number, room: number): ArchivedEvents {
  const [first] = page;
  if (first && first.text.length > room)
    return { events: [[first.sequence, first.text.slice(offset, offset + room)]], length: first.text.length };
  const events: ArchivedEvents['events'] = [];
  for (const { sequence, text } of page) {
    if ((room -= text.length) < 0) break;
    events.push([sequence, text]);
  }
  return { events };
}

export async function readArchived(calls: Calls, key: RunKey, after: number): Promise<StoredEvent[]> {
  for (let text = ''; ;) {
    const { events, length } = await calls.call<ArchivedEvents>('events', {
      ...runFields(key),
      after,
      offset: text.length,
    });
    if (length === undefined) return events.map((event) => new StoredEvent(...event));
    const [sequence, part] = events[0]!;
    text += part;
    if (text.length >= length) return [new StoredEvent(sequence, text)];
  }
}
