// This module changes one run in the log outside of appending, for the persister to purge or restore it.
import { isRefusal } from '../nats/broker.js';
import { WRITE_IN_FLIGHT, WRONG_LAST_SEQUENCE } from '../write/commit.js';
import { encodeRecord, type RecordHeader } from '../storage/record.js';
import type { Streams } from '../storage/streams.js';

/** Removes or replaces what the log holds of one run. Every step is safe to repeat. */
export class RunEditor {
  constructor(private readonly streams: Streams) {}

  async dropRecordsBefore(runId: string, position: number): Promise<void> {
    await this.streams.purge(this.streams.of(runId), {
      filter: this.streams.names.subject('events', runId),
      seq: position,
    });
  }

  async dropBlobs(runId: string): Promise<void> {
    await this.streams.purge(this.streams.names.blobsStream, { filter: this.streams.names.subject('blobs', runId) });
  }

  async dropHead(runId: string): Promise<void> {
    await this.streams.purge(this.streams.names.headsStream, { filter: this.streams.names.subject('heads', runId) });
  }

  /** Makes `header` the run's state, unless its last message is no longer at `expected`. Gives where and when. */
  async replaceState(
    runId: string,
    header: RecordHeader,
    expected: number,
  ): Promise<{ position: number; time: number } | undefined> {
    const payload = encodeRecord({ ...header, count: 0, blob: undefined });
    try {
      const seq = await this.streams.broker.store(this.streams.names.subject('events', runId), payload, expected);
      this.streams.broker.notify(this.streams.names.subject('control', runId));
      return await this.streams.get(this.streams.of(runId), { seq });
    } catch (error) {
      if (isRefusal(error, WRONG_LAST_SEQUENCE, WRITE_IN_FLIGHT)) return undefined;
      throw error;
    }
  }
}
