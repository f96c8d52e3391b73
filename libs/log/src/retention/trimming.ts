// This module removes old records from the log, once the persister has found that every consumer is past them.
import { RunfeedError, type RunKey } from '#libs/events';
import { BLOB_GRACE } from '../storage/blobs.js';
import { isRefusal } from '../nats/broker.js';
import { WRONG_LAST_SEQUENCE } from '../write/commit.js';
import { continuesFrom, type Mark } from '../read/positions.js';
import { decodeIfReadable, encodeRecord, type LogRecord, type RecordHeader } from '../storage/record.js';
import { isStreamFull } from '../nats/refusals.js';
import type { Streams } from '../storage/streams.js';

type Head = Pick<LogRecord, 'header' | 'time'>;

/**
 * Drops the oldest part of a stream, which costs the broker almost nothing, unlike purging run by run.
 * The caller must first save the head of every run that has no record from the cut on, or else pause writes.
 */
export class Trimming {
  private enlarging: Promise<void> | undefined;

  constructor(private readonly streams: Streams) {}

  /**
   * The position to cut a stream at, or nothing if a cut would free nothing. Every message before it is older than
   * `window` milliseconds, and has been handled by every consumer in `handled`.
   */
  async findCut(index: number, window: number, handled: Mark[]): Promise<number | undefined> {
    const stream = this.streams.names.eventStream(index);
    const { state, ts } = await this.streams.info(stream);
    if (state.messages === 0) return undefined;
    const young = (await this.firstSince(stream, Date.parse(ts) - window)) ?? state.last_seq + 1;
    if (young <= state.first_seq) return undefined;
    // A position in a log that was since replaced says nothing about this one.
    const floors = await Promise.all(
      handled.map(async (mark) => ((await continuesFrom(this.streams, index, mark)) ? mark.position : 0)),
    );
    const cut = Math.min(young, ...floors.map((floor) => floor + 1));
    return cut > state.first_seq ? cut : undefined;
  }

  /** Never replaces a later head or a tombstone, however long the caller was held up. */
  async saveHead(key: RunKey, header: RecordHeader, time: number): Promise<void> {
    const subject = this.streams.names.subject('heads', key);
    const payload = encodeRecord({ ...header, count: 0, blob: undefined, time });
    for (let expected = 0; ;) {
      try {
        await this.streams.broker.store(subject, payload, expected);
        return;
      } catch (error) {
        if (isStreamFull(error))
          await (this.enlarging ??= this.enlargeHeads().finally(() => (this.enlarging = undefined)));
        else if (!isRefusal(error, WRONG_LAST_SEQUENCE)) throw error;
      }
      const message = await this.streams.get(this.streams.names.headsStream, { last_by_subj: subject });
      const saved = message && decodeIfReadable(message);
      if (saved && compareHeads(saved, { header, time }) > 0) return;
      expected = message?.position ?? 0;
    }
  }

  /** Drops the head that an earlier trim saved, if the run has gone on since. It needs no room, unlike replacing it. */
  async dropOutdatedHead(key: RunKey, header: RecordHeader, time: number): Promise<void> {
    const { names } = this.streams;
    const subject = names.subject('heads', key);
    const message = await this.streams.get(names.headsStream, { last_by_subj: subject });
    const saved = message && decodeIfReadable(message);
    if (saved && compareHeads(saved, { header, time }) < 0)
      await this.streams.purge(names.headsStream, { filter: subject, seq: saved.position + 1 });
  }

  async cut(index: number, position: number): Promise<void> {
    await this.streams.purge(this.streams.names.eventStream(index), { seq: position });
  }

  /** Drops the blobs that no remaining record can point to. */
  async dropBlobs(grace = BLOB_GRACE): Promise<void> {
    const { state, ts } = await this.streams.info(this.streams.names.blobsStream);
    if (state.messages === 0) return;
    const logs = await Promise.all(this.streams.events.map((stream) => this.streams.info(stream)));
    const oldest = Math.min(
      Date.parse(ts),
      ...logs.flatMap((log) => (log.state.messages > 0 ? [Date.parse(log.state.first_ts)] : [])),
    );
    const cut = (await this.firstSince(this.streams.names.blobsStream, oldest - grace)) ?? state.last_seq + 1;
    if (cut > state.first_seq) await this.streams.purge(this.streams.names.blobsStream, { seq: cut });
  }

  /** Doubles a size that Runfeed chose itself. One that an operator set stays. */
  private async enlargeHeads(): Promise<void> {
    const info = await this.streams.info(this.streams.names.headsStream);
    const { name, metadata, max_bytes, max_msgs } = info.config;
    if (!metadata?.runfeed_grows || max_bytes <= 0 || max_msgs > 0)
      throw new RunfeedError('log_full', `The stream ${name} is full: raise its max_bytes or max_msgs.`);
    await this.streams.update(info, { max_bytes: max_bytes * 2 });
  }

  private async firstSince(stream: string, time: number): Promise<number | undefined> {
    const query = { start_time: new Date(time).toISOString(), next_by_subj: `${this.streams.names.root}.>` };
    return (await this.streams.get(stream, query))?.position;
  }
}

/** Positive if `a` is the later. */
function compareHeads(a: Head, b: Head): number {
  const [first, second] = [a.header.state, b.header.state];
  return (
    Number(first.deleted ?? false) - Number(second.deleted ?? false) ||
    first.sequence - second.sequence ||
    a.time - b.time
  );
}
