// This module collects the events of one run that are stored together, and counts their size.
import { PackedDeltas, type Draft } from '#libs/events';
import type { OutgoingBatch } from '../transports/transport.js';
import type { BatchItem, DeltaType } from './deltas.js';

/** What a delta holds beside its text while it waits: its time, and their places in two lists. */
export const DELTA_BYTES = 32;
/** What neighbouring deltas share beside their context. */
const SHARED_BYTES = 100;

export class Batch {
  readonly items: BatchItem[] = [];
  count = 0;
  /** What it takes of the feed's buffer, and about that of a request. */
  bytes = 0;
  /** Its size once each delta is an event, which the server limits. */
  unpackedBytes = 0;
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
    this.unpackedBytes += bytes;
  }

  /** Gives what the batch grew by beyond `bytes`, since the first of neighbouring deltas holds what they share. */
  addDelta(type: DeltaType, text: string, context: string | undefined, bytes: number): number {
    const shared = SHARED_BYTES + (context?.length ?? 0);
    let extra = 0;
    const time = Date.now();
    // A clock that was set back begins a new pack, so that no step is negative.
    if (this.deltas?.type !== type || this.context !== context || time < this.deltas.times.at(-1)!) {
      this.context = context;
      this.items.push((this.deltas = PackedDeltas.of(type, context)));
      extra = shared;
    }
    this.deltas.add(text, time);
    this.count++;
    this.bytes += bytes + extra;
    this.unpackedBytes += bytes + shared;
    return extra;
  }
}
