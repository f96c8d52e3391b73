// This module is the log's whole interface. Events come in through `append` (write/), from the HTTP API or an emitter
// on NATS. They go out through `live` and `read` to libs/reader, for SSE clients, and through `openConsumer` to the
// persister and the webhook dispatcher (read/).
import { setTimeout as sleep } from 'node:timers/promises';
import { Observable } from 'rxjs';
import {
  RunfeedError,
  tenantOf,
  type ReadEvents,
  type Resumption,
  type RunKey,
  type RunState,
  type StoredEvent,
  type StoredItem,
} from '#libs/events';
import type { AppendRequest, AppendResult } from './write/append-request.js';
import { Appender } from './write/appender.js';
import { Redaction } from './write/redaction.js';
import { resume, type ResumeRequest } from './write/resume.js';
import { readArchived } from './read/archived-events.js';
import { Control } from './read/control.js';
import { Heartbeats } from './read/heartbeats.js';
import { Broker, unavailable } from './nats/broker.js';
import type { BrokerClock } from './nats/broker-clock.js';
import { Calls } from './nats/calls.js';
import { Holders } from './nats/holders.js';
import type { BrokerOptions } from './nats/connection-options.js';
import { Consumer, type ConsumerRequest } from './read/consumer.js';
import { continuesFrom, trimmedThrough, type Mark } from './read/positions.js';
import { Fullness } from './storage/fullness.js';
import { Identity, type LogIdentity } from './storage/identity.js';
import { LogReader, type LogPage, type ScannedBatch, type RunTail } from './read/log-reader.js';
import { decodeNotice, sequenceBefore, type LogRecord, type RecordContent } from './storage/record.js';
import { NoResponders } from './nats/requests.js';
import { checkStream } from './checks/stream-checks.js';
import { Streams, type StreamSettings } from './storage/streams.js';
import type { Names } from './storage/subjects.js';
import { RunEditor } from './retention/run-editor.js';
import { Trimming } from './retention/trimming.js';
import { WritePause } from './retention/write-pause.js';

const ELECTION_TIMEOUT = 20_000;

export interface LogOptions extends BrokerOptions {
  settings?: StreamSettings;
  /** Called before any stream is created or changed. It throws a RunfeedError to refuse the log. */
  admit?: (identity: LogIdentity) => Promise<void>;
}

export interface StreamStatus {
  /** Of the last message ever stored. */
  position: number;
  /** The stream holds nothing up to this position. */
  trimmedThrough: number;
  bytes: number;
  consumers: number;
  /** The broker's clock. */
  now: number;
}

/** The ordered, durable log of every run's events. A failure to reach it is a RunfeedError `unavailable`. */
export class RunLog {
  readonly calls: Calls;
  readonly redaction: Redaction;
  readonly holders: Holders;
  readonly control: Control;
  readonly heartbeats: Heartbeats;
  readonly identity: Identity;
  readonly trimming: Trimming;
  readonly editor: RunEditor;
  readonly writePause: WritePause;
  private readonly reader: LogReader;
  private readonly fullness: Fullness;
  private readonly appender: Appender;

  private constructor(private readonly streams: Streams) {
    this.calls = new Calls(streams.broker);
    this.redaction = new Redaction(streams, this.calls);
    this.holders = new Holders(streams.broker);
    this.heartbeats = new Heartbeats(streams);
    this.identity = new Identity(streams.broker, streams);
    this.trimming = new Trimming(streams);
    this.editor = new RunEditor(streams);
    this.writePause = new WritePause(streams);
    this.reader = new LogReader(streams);
    this.fullness = new Fullness(streams);
    this.appender = new Appender(streams, this.reader, this.fullness);
    this.control = new Control(streams.broker, this.appender, this.reader);
  }

  static async connect(options: LogOptions): Promise<RunLog> {
    const broker = await Broker.connect(options);
    try {
      return new RunLog(await openWithRetries(broker, options));
    } catch (error) {
      await broker.close();
      throw unavailable(error instanceof NoResponders ? 'JetStream is not enabled on this server' : error);
    }
  }

  get names(): Names {
    return this.streams.names;
  }

  get streamCount(): number {
    return this.streams.events.length;
  }

  get clock(): BrokerClock {
    return this.streams.clock;
  }

  get eventsWritten(): number {
    return this.streams.eventsWritten;
  }

  get connected(): boolean {
    return this.streams.broker.connected;
  }

  /** False on losing the connection, true on getting it back. */
  get connectivity(): Observable<boolean> {
    return this.streams.broker.connectivity;
  }

  /** What NATS drops for want of a permission or because of a limit, whether or not a caller is told too. */
  get refusals(): Observable<Error> {
    return this.streams.broker.refusals;
  }

  /** Why the log takes no writes or may lose them, if so: it is full, or a stream was changed for the worse. */
  async problems(): Promise<string[]> {
    const { streams } = this;
    const checks = streams
      .wanted()
      .map(async (config) => checkStream(await streams.info(config.name), config, streams.broker.maxPayload));
    const [full, findings] = await orUnavailable(Promise.all([this.fullness.reason(), Promise.all(checks)]));
    const errors = findings.flat().filter(({ severity }) => severity === 'error');
    return [...(full ? [`The log is full: ${full}.`] : []), ...errors.map(({ problem }) => problem)];
  }

  /**
   * Redacts, numbers and stores events, with no gap or repeat whoever else writes. Calls for one run are stored in
   * call order. When it resolves they are durable. After `unavailable` they may or may not be: repeat the
   * request under the same idempotency key.
   */
  async append(key: RunKey, request: AppendRequest): Promise<AppendResult> {
    void this.identity.refresh();
    return this.appender.append(key, this.redaction.apply(tenantOf(key), request));
  }

  /**
   * Starts a run, or takes it over as a new attempt and fences the one before. Without `read`, a persister is asked for
   * the events that the log has dropped.
   */
  resume(key: RunKey, request: ResumeRequest, read?: ReadEvents): Promise<Resumption> {
    read ??= async (after) => {
      const { events } = await this.read(key, after);
      return events.length > 0 ? events : readArchived(this.calls, key, after);
    };
    const state = async (): Promise<RunState | undefined> => (await this.head(key))?.header.state;
    return resume({ state, read, append: (write) => this.append(key, write) }, request);
  }

  /** The run's last record, from the leader, and also after trimming (then with position 0 and no events). */
  async head(key: RunKey): Promise<LogRecord | undefined> {
    return (await orUnavailable(this.reader.tail(key))).head;
  }

  /** The head, with the position of the run's last message, which may be no record. */
  tail(key: RunKey): Promise<RunTail> {
    return orUnavailable(this.reader.tail(key));
  }

  /** Creates the streams again if the store was wiped, and applies a size limit that had to wait. */
  ensureStreams(): Promise<void> {
    return orUnavailable(this.streams.ensure());
  }

  /** The events right after `after`; none if the log does not hold the next one. */
  read(key: RunKey, after: number, from?: number): Promise<LogPage> {
    return orUnavailable(this.reader.read(key, after, from));
  }

  /** Whether a run's event is still in the log. `runBegan`, by the broker's clock, often saves reading the stream. */
  async holdsEvent(key: RunKey, sequence: number, runBegan: number | undefined): Promise<boolean> {
    const { state } = await orUnavailable(this.streams.info(this.streams.of(key)));
    if (state.messages === 0) return false;
    if (runBegan !== undefined && runBegan >= Date.parse(state.first_ts)) return true;
    const first = await orUnavailable(this.reader.nextRecord(key, 1));
    return first !== undefined && sequenceBefore(first) < sequence;
  }

  /** The run's readable records between two positions, both included. */
  records(key: RunKey, from: number, through: number): AsyncIterable<LogRecord> {
    return this.reader.records(key, from, through);
  }

  /** The messages of all runs in one stream between two positions, both included. It needs no consumer. */
  batches(stream: number, from: number, through: number): AsyncIterable<ScannedBatch> {
    return this.reader.batches(stream, from, through);
  }

  /** Throws UnreadableRecord if the record is corrupt. */
  eventsOf(record: LogRecord): Promise<StoredEvent[]> {
    return this.reader.events(record);
  }

  /** The same, with packs of deltas left as they are. */
  itemsOf(record: LogRecord): Promise<StoredItem[]> {
    return this.reader.items(record);
  }

  /** The run's last sequence as of a position in its stream; nothing if it has no record after that position. */
  async sequenceAt(key: RunKey, position: number): Promise<number | undefined> {
    const next = await orUnavailable(this.reader.nextRecord(key, position + 1));
    return next && sequenceBefore(next);
  }

  /** The first sequence past `after` that begins a record. It reads the run from its start. */
  firstAfter(key: RunKey, after: number): Promise<number | undefined> {
    const search = async (): Promise<number | undefined> => {
      for await (const record of this.reader.records(key, 1, Infinity))
        if (record.header.count > 0 && sequenceBefore(record) >= after) return sequenceBefore(record) + 1;
      return undefined;
    };
    return orUnavailable(search());
  }

  /** A run's records as they are stored. At most once: any of them may be missing. */
  live(key: RunKey): Observable<RecordContent> {
    return new Observable((subscriber) => {
      const subscription = this.streams.broker.subscribe(this.streams.names.subject('live', key), ({ data }) => {
        const record = decodeNotice(key, data);
        if (record) subscriber.next(record);
      });
      return () => {
        if (!this.streams.broker.closed) subscription.unsubscribe();
      };
    });
  }

  /** Reads one stream in order, after a position that the caller keeps. Nothing if `max_consumers` is reached. */
  openConsumer(stream: number, request: ConsumerRequest): Promise<Consumer | undefined> {
    return orUnavailable(Consumer.open(this.streams, stream, request));
  }

  /** False if the stream was wiped or restored from an older copy since the mark was taken. */
  continuesFrom(stream: number, mark: Mark): Promise<boolean> {
    return orUnavailable(continuesFrom(this.streams, stream, mark));
  }

  /** The stream's last message; nothing if that was removed. */
  async lastMark(stream: number): Promise<Mark | undefined> {
    const name = this.streams.names.eventStream(stream);
    const { state } = await orUnavailable(this.streams.info(name));
    if (state.messages === 0) return undefined;
    const last = await orUnavailable(this.streams.get(name, { seq: state.last_seq }));
    return last && { position: last.position, time: last.time };
  }

  /** The heads that were saved since a time on the broker's clock, a page at a time. */
  trimmedHeads(since: number): AsyncIterable<LogRecord[]> {
    return this.reader.trimmedHeads(since);
  }

  /** The index, in `status()` and in consumed batches, of the stream that holds a run. */
  streamOf(key: RunKey): number {
    return this.streams.indexOf(key);
  }

  async status(): Promise<StreamStatus[]> {
    const infos = await orUnavailable(Promise.all(this.streams.events.map((stream) => this.streams.info(stream))));
    return infos.map(({ state, ts }) => ({
      position: state.last_seq,
      trimmedThrough: trimmedThrough(state),
      bytes: state.bytes,
      consumers: state.consumer_count,
      now: Date.parse(ts),
    }));
  }

  /** Where each stream ends, and the time by its own server's clock. */
  async ends(): Promise<Mark[]> {
    return (await this.status()).map(({ position, now }) => ({ position, time: now }));
  }

  async close(): Promise<void> {
    this.appender.close();
    await this.streams.broker.close();
  }
}

/** A cluster refuses or ignores requests while it elects a leader, which is no reason not to start. */
async function openWithRetries(broker: Broker, { settings, admit }: LogOptions): Promise<Streams> {
  for (const deadline = performance.now() + ELECTION_TIMEOUT; ; await sleep(250)) {
    try {
      await admit?.(await new Identity(broker).read());
      return await Streams.open(broker, settings);
    } catch (error) {
      if (error instanceof RunfeedError || !broker.clustered || performance.now() > deadline) throw error;
    }
  }
}

function orUnavailable<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => Promise.reject(unavailable(error)));
}
