// This module reads one run's records from JetStream: its latest state for writers, and pages of its events for
// libs/reader.
import pLimit from 'p-limit';
import { eventsOf, idOf, type RunKey, type StoredEvent, type StoredItem } from '#libs/events';
import { downloadBlob } from '../storage/blobs.js';
import {
  decodeIfReadable,
  decodeItems,
  sequenceBefore,
  UnreadableRecord,
  type LogRecord,
  type RawMessage,
} from '../storage/record.js';
import type { Streams } from '../storage/streams.js';
import { addMessage, type ConsumedBatch } from './consumed-batch.js';

const PAGE = { batch: 500, max_bytes: 512 * 1024 };
/** Seeking stops this few events short of the cursor: reading past them beats more round trips. */
const SEEK_TOLERANCE = 64;
/** Bounds the memory of large records that are on their way to readers. */
const BLOBS_AT_ONCE = 2;

/** The end of a run's subject, where the next record goes. Its `head` is the record that has the run's latest state. */
export interface RunTail {
  /** Of the subject's last message; 0 if it has none. */
  position: number;
  /** The run's last record, from the heads stream if it was trimmed. Absent for an unknown run. */
  head: LogRecord | undefined;
}

/** Events that follow each other without a gap. */
export interface LogPage {
  events: StoredEvent[];
  /** Where to look for the events after these. */
  nextPosition: number;
}

/** `through` is the position of its last message. */
export type ScannedBatch = Required<ConsumedBatch> & { through: number };

/** Reads single runs by subject. No consumer is involved, so readers cost the broker nothing when idle. */
export class LogReader {
  private readonly blobTurn = pLimit(BLOBS_AT_ONCE);

  constructor(private readonly streams: Streams) {}

  async tail(key: RunKey): Promise<RunTail> {
    const last = await this.streams.get(this.streams.of(key), {
      last_by_subj: this.streams.names.subject('events', key),
    });
    let head = last && decodeIfReadable(last);
    if (!head && last?.data.length) {
      for await (const record of this.records(key, 0, last.position)) head = record;
    }
    return { position: last?.position ?? 0, head: head ?? (await this.trimmedHead(key)) };
  }

  /** Its position is 0, being nowhere in the run's stream. */
  async trimmedHead(key: RunKey): Promise<LogRecord | undefined> {
    const message = await this.streams.get(this.streams.names.headsStream, {
      last_by_subj: this.streams.names.subject('heads', key),
    });
    return message && decodeIfReadable({ ...message, position: 0 });
  }

  async *trimmedHeads(since: number): AsyncGenerator<LogRecord[]> {
    const { headsStream } = this.streams.names;
    const next_by_subj = this.streams.names.all('heads');
    let first = await this.streams.get(headsStream, { start_time: new Date(since).toISOString(), next_by_subj });
    while (first) {
      // The leader gives each page's first message, since a replica that lags cannot say that there is no more.
      const messages = [
        first,
        ...(await this.streams.getMany(headsStream, { seq: first.position + 1, next_by_subj, ...PAGE })),
      ];
      const heads = messages.flatMap((message) => decodeIfReadable({ ...message, position: 0 }) ?? []);
      yield [...new Map(heads.map((head) => [head.key, head])).values()];
      first = await this.streams.get(headsStream, { seq: messages.at(-1)!.position + 1, next_by_subj });
    }
  }

  /** The run's first message at or after a position. */
  nextMessage(key: RunKey, position: number): Promise<RawMessage | undefined> {
    return this.streams.get(this.streams.of(key), {
      seq: Math.max(position, 1),
      next_by_subj: this.streams.names.subject('events', key),
    });
  }

  async nextRecord(key: RunKey, position: number): Promise<LogRecord | undefined> {
    for (let message; (message = await this.nextMessage(key, position)); position = message.position + 1) {
      const record = decodeIfReadable(message);
      if (record) return record;
    }
    return undefined;
  }

  /** The run's readable records between two positions, both included. */
  async *records(key: RunKey, from: number, through: number): AsyncGenerator<LogRecord> {
    while (from <= through) {
      const messages = await this.messages(key, from);
      for (const message of messages) {
        const record = message.position <= through ? decodeIfReadable(message) : undefined;
        if (record) yield record;
      }
      if (messages.length === 0) return;
      from = messages.at(-1)!.position + 1;
    }
  }

  /** The messages of all runs in one stream between two positions, both included, a page at a time. */
  async *batches(stream: number, from: number, through: number): AsyncGenerator<ScannedBatch> {
    const name = this.streams.names.eventStream(stream);
    const next_by_subj = this.streams.names.all('events');
    while (from <= through) {
      const page = await this.streams.getMany(name, { seq: from, next_by_subj, ...PAGE });
      // A replica may lag; only the leader can say that there is nothing.
      const next = page.length > 0 ? undefined : await this.streams.get(name, { seq: from, next_by_subj });
      const messages = next ? [next] : page;
      const batch = { stream, records: [], unreadable: [], deltas: [], through: messages.at(-1)?.position ?? through };
      for (const message of messages) addMessage(batch, message);
      yield batch;
      from = batch.through + 1;
    }
  }

  async events(record: LogRecord): Promise<StoredEvent[]> {
    return eventsOf(idOf(record.key), await this.items(record));
  }

  async items(record: LogRecord): Promise<StoredItem[]> {
    const { blob } = record.header;
    return decodeItems(record, blob && (await downloadBlob(this.streams, record.key, blob)));
  }

  /**
   * The events right after sequence `after`, about half a megabyte of them; none if the log does not hold the next.
   * `from` is the `nextPosition` of the page before, and saves seeking.
   */
  async read(key: RunKey, after: number, from?: number): Promise<LogPage> {
    const events: StoredEvent[] = [];
    let size = 0;
    let position = from ?? (await this.seek(key, after));
    while (position !== undefined && events.length === 0) {
      const messages = await this.messages(key, position);
      if (messages.length === 0) break;
      for (const message of messages) {
        const record = decodeIfReadable(message);
        const cursor = after + events.length;
        if (record && sequenceBefore(record) > cursor) return { events, nextPosition: message.position };
        position = message.position + 1;
        if (!record || record.header.state.sequence <= cursor) continue;
        const load = (): Promise<StoredEvent[]> => this.eventsIfReadable(record);
        for (const event of await (record.header.blob ? this.blobTurn(load) : load())) {
          if (event.sequence <= cursor) continue;
          events.push(event);
          size += event.text.length;
        }
        // Packs and blobs hold far more than their messages' size.
        if (size > PAGE.max_bytes) break;
      }
    }
    return { events, nextPosition: position ?? 0 };
  }

  async eventsIfReadable(record: LogRecord): Promise<StoredEvent[]> {
    try {
      return await this.events(record);
    } catch (error) {
      if (error instanceof UnreadableRecord) return [];
      throw error;
    }
  }

  private async messages(key: RunKey, from: number): Promise<RawMessage[]> {
    const query = { seq: Math.max(from, 1), next_by_subj: this.streams.names.subject('events', key), ...PAGE };
    const messages = await this.streams.getMany(this.streams.of(key), query);
    if (messages.length > 0) return messages;
    // A replica may lag; only the leader can say that there is nothing.
    const next = await this.nextMessage(key, from);
    return next ? [next] : [];
  }

  /** A position at or shortly before the record that holds the event after `after`. */
  private async seek(key: RunKey, after: number): Promise<number | undefined> {
    if (after < SEEK_TOLERANCE) return 1;
    let low = await this.nextRecord(key, 1);
    if (!low || sequenceBefore(low) > after) return undefined;
    if (after - low.header.state.sequence <= SEEK_TOLERANCE) return low.position;
    const { position, head } = await this.tail(key);
    if (!head || head.header.state.sequence <= after) return undefined;
    if (sequenceBefore(head) <= after) return head.position;
    let high = { position, sequence: sequenceBefore(head) };
    for (let step = 0; after - low.header.state.sequence > SEEK_TOLERANCE && high.position - low.position > 1; step++) {
      // Interpolation finds an evenly written run in a step or two; halving bounds the worst case.
      const reached = low.header.state.sequence;
      const share = step % 3 === 2 ? 0.5 : (after - SEEK_TOLERANCE / 2 - reached) / (high.sequence - reached);
      const probe = Math.min(
        high.position - 1,
        low.position + 1 + Math.floor(share * (high.position - low.position - 1)),
      );
      const record = await this.nextRecord(key, probe);
      if (record && sequenceBefore(record) <= after) low = record;
      else high = { position: probe, sequence: record ? sequenceBefore(record) : high.sequence };
    }
    return low.position;
  }
}
