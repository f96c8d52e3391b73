import type { StoredEvent } from '#libs/events';
import type { EndpointOptions } from '#libs/store';

/** A batch takes no further event past this size. */
const BATCH_SIZE = 512 * 1024;

/** The events of one request. */
export interface Parcel {
  events: StoredEvent[];
  body: string;
}

/**
 * Groups the events that have a body into requests. A batch that was begun before ends at `frozenThrough` again,
 * whatever has been published since.
 */
export function* parcelsOf(
  events: readonly StoredEvent[],
  bodyOf: (event: StoredEvent) => string | undefined,
  batch: EndpointOptions['batch'],
  frozenThrough: number,
): Generator<Parcel> {
  let parcel: Parcel = { events: [], body: '' };
  for (const event of events) {
    const body = bodyOf(event);
    if (!batch) {
      if (body !== undefined) yield { events: [event], body };
      continue;
    }
    if (body !== undefined) {
      parcel.body += (parcel.events.push(event) === 1 ? '[' : ',') + body;
    }
    const full = parcel.events.length >= batch.max_events || parcel.body.length >= BATCH_SIZE;
    const closes =
      event === events.at(-1) || (event.sequence <= frozenThrough ? event.sequence === frozenThrough : full);
    if (!closes || parcel.events.length === 0) continue;
    yield { events: parcel.events, body: `${parcel.body}]` };
    parcel = { events: [], body: '' };
  }
}
