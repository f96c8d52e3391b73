// This module builds the requests of an `otlp` endpoint. A span is owed with the event that ends it, so lanes, retries,
// dead letters and replays count in events, as they do for any endpoint.
import { LRUCache } from 'lru-cache';
import { hasCode, type StoredEvent } from '#libs/events';
import type { History } from '#libs/reader';
import type { LeasedLane } from '#libs/store';
import { encodeRequests, encodeSpan, fitsOneRequest, RunTracer, type Span } from '#libs/webhooks';
import { isCorruptData } from '../corrupt-data.js';
import { middleOf, type Batch, type Payload, type PayloadBuilder } from './payloads.js';

/** For an endpoint that sets no `batch`. */
export const TRACE_BATCH = { max_events: 512, max_wait: 1 };

const CACHE = { maxSize: 64 * 1024 * 1024, ttl: 30 * 60_000 };

/** A tracer that has taken in a run's events through `position`. */
interface Progress {
  tracer: RunTracer;
  position: number;
  /** By sequence, the encoded spans of the events after `keptAfter`, which may not have been delivered yet. */
  spans: Map<number, { encoded: Uint8Array[]; service: string }>;
  keptAfter: number;
}

/** Saves reading a run from its start for each request. Losing an entry changes nothing that is sent. */
export class TraceCache extends LRUCache<string, Progress> {
  constructor() {
    super({
      ...CACHE,
      // An entry above `maxSize` would be refused, and its run read from the start at every turn.
      sizeCalculation: ({ tracer, spans }) =>
        Math.min(
          [...spans.values()].reduce((sum, { encoded }) => sum + sizeOf(encoded), tracer.size),
          CACHE.maxSize,
        ),
    });
  }
}

export class TracePayloads implements PayloadBuilder {
  private progress: Progress | undefined;

  constructor(
    private readonly lane: LeasedLane,
    private readonly batch: Batch,
    private readonly history: History,
    private readonly cache: TraceCache,
  ) {}

  async payloadsOf(events: readonly StoredEvent[], frozenThrough: number): Promise<Iterable<Payload>> {
    await this.trace(events);
    return this.batches(events, frozenThrough);
  }

  halvesOf({ events }: Payload): [Payload, Payload] {
    const middle = middleOf(events);
    return [this.payloadOf(events.slice(0, middle)), this.payloadOf(events.slice(middle))];
  }

  private *batches(events: readonly StoredEvent[], frozenThrough: number): Generator<Payload> {
    let batch = { events: [] as StoredEvent[], spans: 0, size: 0 };
    for (const event of events) {
      const encoded = this.progress?.spans.get(event.sequence)?.encoded;
      if (!encoded) continue;
      const last = batch.events.at(-1)?.sequence;
      const size = sizeOf(encoded);
      const isFull =
        batch.events.length >= this.batch.max_events ||
        !fitsOneRequest(batch.spans + encoded.length, batch.size + size);
      if (last !== undefined && event.sequence > frozenThrough && (isFull || last <= frozenThrough)) {
        yield this.payloadOf(batch.events);
        batch = { events: [], spans: 0, size: 0 };
      }
      batch.events.push(event);
      batch.spans += encoded.length;
      batch.size += size;
    }
    if (batch.events.length > 0) yield this.payloadOf(batch.events);
  }

  private payloadOf(events: StoredEvent[]): Payload {
    const ended = events.map(({ sequence }) => this.progress!.spans.get(sequence)!);
    const spans = ended.flatMap(({ encoded }) => encoded);
    return { events, bodies: encodeRequests(ended[0]!.service, spans) };
  }

  /** Works out the spans that these events end, which takes all the events before them too. */
  private async trace(events: readonly StoredEvent[]): Promise<void> {
    const { endpoint_id, run_id, include_content } = this.lane;
    const state = (await this.history.head(run_id))?.state;
    const run = { key: run_id, labels: state?.options?.labels ?? {}, session: state?.options?.session ?? false };
    const cacheKey = JSON.stringify([endpoint_id, run_id, state?.created_at, include_content]);
    const after = events[0]!.sequence - 1;

    // It is out of the cache while it changes, so that its size is counted anew and a failure leaves nothing half done.
    const known = this.progress ?? this.cache.get(cacheKey);
    this.cache.delete(cacheKey);
    const progress: Progress =
      known && known.keptAfter <= after
        ? known
        : { tracer: new RunTracer(run, include_content), position: 0, spans: new Map(), keptAfter: 0 };
    progress.tracer.run = run;
    await this.catchUp(progress, after);

    for (const sequence of progress.spans.keys()) if (sequence <= after) progress.spans.delete(sequence);
    progress.keptAfter = after;
    for (const event of events) {
      const encoded = event.sequence > progress.position ? add(progress, event).map(encodeSpan) : [];
      if (encoded.length > 0)
        progress.spans.set(event.sequence, { encoded, service: progress.tracer.agent ?? 'runfeed' });
    }
    this.progress = progress;
    // A run that has ended is kept too if it has several pages, since its last may take many turns or retries.
    const isWholeRun = after === 0 && state?.status !== 'running' && progress.position === state?.sequence;
    if (!isWholeRun) this.cache.set(cacheKey, progress);
  }

  /** Passes over events that are no longer stored: the spans that they began are then known by their endings alone. */
  private async catchUp(progress: Progress, through: number): Promise<void> {
    const { run_id } = this.lane;
    while (progress.position < through) {
      try {
        for await (const page of this.history.pages(run_id, progress.position, through))
          for (const event of page.events) add(progress, event);
      } catch (error) {
        if (!hasCode(error, 'history_gone')) throw error;
        progress.position = Math.min((await this.history.endOfGap(run_id, progress.position)) ?? through, through);
      }
    }
  }
}

/** A damaged event gives no span; the persister reports it. */
function add(progress: Progress, event: StoredEvent): Span[] {
  progress.position = event.sequence;
  try {
    return progress.tracer.add(event.envelope);
  } catch (error) {
    if (isCorruptData(error)) return [];
    throw error;
  }
}

function sizeOf(encoded: Uint8Array[]): number {
  return encoded.reduce((sum, { length }) => sum + length, 0);
}
