// This module changes one run in the log outside of appending, for the persister to purge or restore it.
import type { RunKey } from '#libs/events';
import { isRefusal } from '../nats/broker.js';
import { WRITE_IN_FLIGHT, WRONG_LAST_SEQUENCE } from '../write/commit.js';
import { encodeRecord, type RecordHeader } from '../storage/record.js';
import type { Streams } from '../storage/streams.js';

/** Removes or replaces what the log holds of one run. Every step is safe to repeat. */
export class RunEditor {
  constructor(private readonly streams: Streams) {}

  async dropRecordsBefore(key: RunKey, position: number): Promise<void> {
    await this.streams.purge(this.streams.of(key), {
      filter: this.streams.names.subject('events', key),
      seq: position,
    });
  }

  async dropBlobs(key: RunKey): Promise<void> {
    await this.streams.purge(this.streams.names.blobsStream, { filter: this.streams.names.subject('blobs', key) });
  }

  async dropHead(key: RunKey): Promise<void> {
    await this.streams.purge(this.streams.names.headsStream, { filter: this.streams.names.subject('heads', key) });
  }

  /** Makes `header` the run's state, unless its last message is no longer at `expected`. Gives where and when. */
  async replaceState(
    key: RunKey,
    header: RecordHeader,
    expected: number,
  ): Promise<{ position: number; time: number } | undefined> {
    const payload = encodeRecord({ ...header, count: 0, blob: undefined });
    try {
      const seq = await this.streams.broker.store(this.streams.names.subject('events', key), payload, expected);
      this.streams.broker.notify(this.streams.names.subject('control', key));
      return await this.streams.get(this.streams.of(key), { seq });
    } catch (error) {
      if (isRefusal(error, WRONG_LAST_SEQUENCE, WRITE_IN_FLIGHT)) return undefined;
      throw error;
    }
  }
}
