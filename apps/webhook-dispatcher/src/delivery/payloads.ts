// This module builds the request bodies that lane-sender.ts sends: one event each, or a batch as a JSON array.
import type { StoredEvent } from '#libs/events';
import type { EndpointOptions } from '#libs/store';

/** A batch takes no further event past this size. */
const BATCH_SIZE = 512 * 1024;

export type Batch = NonNullable<EndpointOptions['batch']>;

/** Events that are delivered, retried and given up together. */
export interface Payload {
  events: StoredEvent[];
  /** One for each request. There are several only if one event ends more spans than a request holds. */
  bodies: Buffer[];
}

export interface PayloadBuilder {
  /**
   * Groups the events that the endpoint gets. A batch that was begun before ends at `frozenThrough` again, whatever has
   * been published since.
   */
  payloadsOf(events: readonly StoredEvent[], frozenThrough: number): Iterable<Payload> | Promise<Iterable<Payload>>;
  /** Splits a batch of several events in two, always at the same event. */
  halvesOf(payload: Payload): [Payload, Payload];
}

export class JsonPayloads implements PayloadBuilder {
  /** `bodyOf` gives nothing for an event that the endpoint does not get. */
  constructor(
    private readonly bodyOf: (event: StoredEvent) => string | undefined,
    private readonly batch: Batch | null,
  ) {}

  *payloadsOf(events: readonly StoredEvent[], frozenThrough: number): Generator<Payload> {
    const { batch } = this;
    let gathered = { events: [] as StoredEvent[], body: '' };
    for (const event of events) {
      const body = this.bodyOf(event);
      if (!batch) {
        if (body !== undefined) yield payloadOf([event], body);
        continue;
      }
      if (body !== undefined) {
        gathered.body += (gathered.events.length === 0 ? '[' : ',') + body;
        gathered.events.push(event);
      }
      const full = gathered.events.length >= batch.max_events || gathered.body.length >= BATCH_SIZE;
      const inFrozenBatch = event.sequence <= frozenThrough;
      const endsBatch = inFrozenBatch ? event.sequence === frozenThrough : full;
      const closes = endsBatch || event === events.at(-1);
      if (!closes || gathered.events.length === 0) continue;
      yield payloadOf(gathered.events, `${gathered.body}]`);
      gathered = { events: [], body: '' };
    }
  }

  halvesOf({ events }: Payload): [Payload, Payload] {
    const batchOf = (part: StoredEvent[]): Payload => payloadOf(part, `[${part.map(this.bodyOf).join(',')}]`);
    const middle = middleOf(events);
    return [batchOf(events.slice(0, middle)), batchOf(events.slice(middle))];
  }
}

/** How many of a batch's events are in its first half. */
export function middleOf(events: StoredEvent[]): number {
  return Math.ceil(events.length / 2);
}

function payloadOf(events: StoredEvent[], body: string): Payload {
  return { events, bodies: [Buffer.from(body)] };
}
