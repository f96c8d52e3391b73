// This module collects the events of one run that are stored together, and counts their size.
import { PackedDeltas, type Draft } from '#libs/events';
import type { OutgoingBatch } from '../transports/transport.js';
import type { BatchItem, DeltaType } from './deltas.js';

/** What a delta's id, type and timestamp take once it is stored. It counts against the buffer like any event's. */
export const DELTA_ENVELOPE_BYTES = 100;
/** What the short form spends on a delta beside its text. */
const SHORT_DELTA_BYTES = 6;
/** What a request spends on a batch beside its events. */
const HEADER_BYTES = 200;

export class Batch {
  readonly items: BatchItem[] = [];
  count = 0;
  /** What it takes of the feed's buffer. */
  bytes = 0;
  /** About what it takes of a request. */
  requestBytes = HEADER_BYTES;
  /** Whether somebody waits for it, so that it does not wait for more tokens. */
  urgent = false;
  /** Whether it holds an `input.requested`. */
  asks = false;
  /** The run's sequence at the end of this batch, once it is stored. */
  lastSequence: number | undefined;
  /** Fixed at the first attempt, so that every retry sends the very same. Nothing is added after that. */
  outgoing: OutgoingBatch | undefined;
  /** Each waits on a promise of its own, since on workerd a promise belongs to one request. */
  readonly waiters: (() => void)[] = [];
  /** The last item, if it is a pack, and its context as JSON. */
  private deltas: PackedDeltas | undefined;
  private context: string | undefined;

  add(event: Draft, bytes: number): void {
    this.deltas = undefined;
    this.items.push(event);
    this.asks ||= event.type === 'input.requested';
    this.count++;
    this.bytes += bytes;
    this.requestBytes += bytes;
  }

  addDelta(type: DeltaType, text: string, context: string | undefined, bytes: number): void {
    const time = Date.now();
    // A clock that was set back begins a new pack, so that no step is negative.
    if (this.deltas?.type !== type || this.context !== context || time < this.deltas.times.at(-1)!) {
      this.context = context;
      this.items.push((this.deltas = PackedDeltas.of(type, context)));
      this.requestBytes += DELTA_ENVELOPE_BYTES + (context?.length ?? 0);
    }
    this.deltas.add(text, time);
    this.count++;
    this.bytes += bytes;
    this.requestBytes += bytes - DELTA_ENVELOPE_BYTES - (context?.length ?? 0) + SHORT_DELTA_BYTES;
  }
}
