// This module builds the request bodies that lane-sender.ts sends: one event each, or a batch as a JSON array.
import type { StoredEvent } from '#libs/events';
import type { EndpointOptions } from '#libs/store';

/** A batch takes no further event past this size. */
const BATCH_SIZE = 512 * 1024;

/** The events of one request. */
export interface Payload {
  events: StoredEvent[];
  body: string;
}

/**
 * Groups the events that have a body into requests. A batch that was begun before ends at `frozenThrough` again,
 * whatever has been published since.
 */
export function* payloadsOf(
  events: readonly StoredEvent[],
  bodyOf: (event: StoredEvent) => string | undefined,
  batch: EndpointOptions['batch'],
  frozenThrough: number,
): Generator<Payload> {
  let payload: Payload = { events: [], body: '' };
  for (const event of events) {
    const body = bodyOf(event);
    if (!batch) {
      if (body !== undefined) yield { events: [event], body };
      continue;
    }
    if (body !== undefined) {
      payload.body += (payload.events.length === 0 ? '[' : ',') + body;
      payload.events.push(event);
    }
    const full = payload.events.length >= batch.max_events || payload.body.length >= BATCH_SIZE;
    const inFrozenBatch = event.sequence <= frozenThrough;
    const endsBatch = inFrozenBatch ? event.sequence === frozenThrough : full;
    const closes = endsBatch || event === events.at(-1);
    if (!closes || payload.events.length === 0) continue;
    yield { events: payload.events, body: `${payload.body}]` };
    payload = { events: [], body: '' };
  }
}

/** Splits a batch of several events in two, always at the same event. */
export function halvesOf({ events }: Payload, bodyOf: (event: StoredEvent) => string | undefined): [Payload, Payload] {
  const batchOf = (part: StoredEvent[]): Payload => ({ events: part, body: `[${part.map(bodyOf).join(',')}]` });
  const middle = middleOf(events);
  return [batchOf(events.slice(0, middle)), batchOf(events.slice(middle))];
}

/** How many of a batch's events are in its first half. */
export function middleOf(events: StoredEvent[]): number {
  return Math.ceil(events.length / 2);
}
