// This module is the second step of a write. It groups the requests that appender.ts queued for one run, has
// record-builder.ts make a record of them and commit.ts store it, and starts again if another process wrote first.
import { backoffPause, hasCode, RunfeedError, type Backoff, type RunKey } from '#libs/events';
import type { AppendRequest, AppendResult } from './append-request.js';
import { RecordBuilder } from './record-builder.js';
import { BLOB_GRACE, uploadBlob } from '../storage/blobs.js';
import { isRefusal, unavailable } from '../nats/broker.js';
import { commit, WRITE_IN_FLIGHT, WRONG_LAST_SEQUENCE } from './commit.js';
import type { LogReader, RunTail } from '../read/log-reader.js';
import { encodeRecord, type RecordHeader } from '../storage/record.js';
import { asLogFull, FULL_BECAUSE, logFull, NotAllowed } from '../nats/refusals.js';
import { DeduplicationIndex } from './deduplication.js';
import { isPaused, type Streams } from '../storage/streams.js';
import type { Fullness } from '../storage/fullness.js';
import { sleep } from './sleep.js';

const BATCH_SIZE = 256 * 1024;
const BATCH_REQUESTS = 500;
/** About the size of a record without its events. */
const HEADER_BYTES = 1024;
const CONFLICTS_BEFORE_BACK_OFF_REQUEST = 2;
const RETRY: Backoff = { first: 10, longest: 250 };
const EMPTY_BODY = Buffer.alloc(0);

export interface Pending {
  request: AppendRequest;
  size: number;
  deadline: number;
  settle(outcome: AppendResult | Error): void;
}

/** One process's writes to one run: one message in flight, and whatever arrives meanwhile forms the next. */
export class RunWriter {
  lastUsed = 0;
  private readonly queue: Pending[] = [];
  private readonly seen: DeduplicationIndex;
  private readonly subject: string;
  private draining = false;
  /** As last seen. Compare-and-set catches it being stale. */
  private tail: RunTail | undefined;
  private blob: { body: string; positions: number[]; time: number } | undefined;
  private conflicts = 0;
  private backOffUntil = 0;

  constructor(
    private readonly streams: Streams,
    private readonly reader: LogReader,
    private readonly fullness: Fullness,
    private readonly key: RunKey,
    private readonly processId: string,
  ) {
    this.seen = new DeduplicationIndex(reader, key);
    this.subject = this.streams.names.subject('events', key);
  }

  get idle(): boolean {
    return !this.draining;
  }

  enqueue(pending: Pending): void {
    this.queue.push(pending);
    if (!this.draining) void this.drain();
  }

  /** A writer that knows the tail always beats one that must fetch it, so a busy one would starve all others. */
  backOff(milliseconds: number): void {
    if (this.conflicts < CONFLICTS_BEFORE_BACK_OFF_REQUEST) this.backOffUntil = performance.now() + milliseconds;
  }

  private async drain(): Promise<void> {
    this.draining = true;
    while (this.queue.length > 0) {
      const now = performance.now();
      if (this.backOffUntil > now) await sleep(this.backOffUntil - now);
      const group = this.takeGroup();
      try {
        const outcomes = await this.write(group);
        group.forEach((pending, index) => pending.settle(outcomes[index]!));
      } catch (error) {
        this.tail = undefined;
        this.fullness.noteFailure(error);
        for (const pending of group) pending.settle(asLogFull(error) ?? unavailable(error));
      }
      this.blob = undefined;
      this.conflicts = 0;
    }
    this.lastUsed = performance.now();
    this.draining = false;
  }

  private takeGroup(): Pending[] {
    let count = 1;
    for (let size = this.queue[0]!.size; count < Math.min(this.queue.length, BATCH_REQUESTS); count++) {
      if ((size += this.queue[count]!.size) > BATCH_SIZE) break;
    }
    return this.queue.splice(0, count);
  }

  private async write(group: Pending[]): Promise<(AppendResult | Error)[]> {
    const { deadline } = group[0]!;
    const isFull = !(await this.fullness.admits(this.key, this.recordSize(group)));
    for (;;) {
      const cached = this.tail !== undefined;
      const tail = (this.tail ??= await this.retry(() => this.reader.tail(this.key), deadline));
      // The id of a run that was deleted and forgotten starts afresh.
      if (!tail.head) this.seen.forget();
      const catchUp = this.deduplicationReads(group, tail);
      if (catchUp) await this.retry(catchUp, deadline);
      const record = new RecordBuilder(this.key, tail, this.seen, this.streams.clock.now(), isFull);
      const outcomes = group.map(({ request }) => attempt(() => record.add(request)));
      if (!record.changed) {
        // With no write there is no compare-and-set to show that a cached tail is current.
        const isCurrent = !cached && (tail.head !== undefined || (await this.retry(() => this.isUnknown(), deadline)));
        if (isCurrent) return outcomes;
        this.tail = undefined;
      } else if (tail.position === 0) {
        this.tail = await this.retry(() => this.writePlaceholder(), deadline);
      } else if (await this.store(record, tail, group)) {
        return outcomes;
      } else {
        this.tail = undefined;
        if (performance.now() > deadline)
          throw new RunfeedError('unavailable', 'Other writers kept this run busy for too long.');
        if (++this.conflicts >= CONFLICTS_BEFORE_BACK_OFF_REQUEST) await this.askOthersToBackOff();
      }
    }
  }

  /** An estimate. Events that do not fit in a message go to the blobs, and leave only a header here. */
  private recordSize(group: Pending[]): number {
    const size = group.reduce((sum, pending) => sum + pending.size, 0);
    return size > this.streams.messageLimit ? HEADER_BYTES : size;
  }

  /** If asking once was not enough, several writers are asking, and a random pause sets them apart. */
  private async askOthersToBackOff(): Promise<void> {
    const { broker, names } = this.streams;
    broker.notify(names.subject('turn', this.key), `${this.processId} ${this.conflicts}`);
    if (this.conflicts > CONFLICTS_BEFORE_BACK_OFF_REQUEST) await sleep(Math.random() * Math.min(this.conflicts, 20));
  }

  /** Confirms that a run without a head does not exist: while writes are paused, its head may be yet to be saved. */
  private async isUnknown(): Promise<boolean> {
    if (isPaused(await this.streams.info(this.streams.of(this.key)))) throw logFull(FULL_BECAUSE.paused);
    return !(await this.reader.trimmedHead(this.key));
  }

  /**
   * Starts an empty subject with an empty message. The condition "the subject is empty" is true again after every
   * trim, so a record written under it could reuse sequences. The record is written on the condition that this message
   * is still the last, which proves that the trimmed head read here is current.
   */
  private async writePlaceholder(): Promise<RunTail> {
    try {
      const position = await this.streams.broker.store(this.subject, EMPTY_BODY, 0);
      this.seen.wrote(0, position, [], new Map());
      return { position, head: await this.reader.trimmedHead(this.key) };
    } catch (error) {
      if (!isRefusal(error, WRONG_LAST_SEQUENCE, WRITE_IN_FLIGHT)) throw error;
      return this.reader.tail(this.key);
    }
  }

  /** What must be read from the log before these requests can be told from retries, if anything. */
  private deduplicationReads(group: Pending[], { position, head }: RunTail): (() => Promise<void>) | undefined {
    if (!head) return undefined;
    const { receipts = [], keys = 0, state } = head.header;
    const { seen } = this;
    const isRecent = (idempotencyKey: string): boolean =>
      receipts.some(([hash]) => hash === seen.hashOf(idempotencyKey));
    const needsReceipts =
      keys > receipts.length &&
      seen.receipts.position < position &&
      group.some(({ request }) => request.idempotency && !isRecent(request.idempotency.key));
    const needsIdentities =
      seen.identities.position < position &&
      group.some(({ request }) => !request.idempotency && request.events.some((event) => event.ownId));
    if (!needsReceipts && !needsIdentities) return undefined;
    return async () => {
      if (needsReceipts) await seen.readReceipts(position);
      if (needsIdentities) await seen.readIdentities(position, state.sequence);
    };
  }

  private async store(record: RecordBuilder, tail: RunTail, group: Pending[]): Promise<boolean> {
    const { key, streams } = this;
    const { deadline } = group[0]!;
    const header = record.header(streams.servesHttp);
    const body = record.body(streams.packsDeltas);
    let payload = encodeRecord(header, body);
    if (payload.length > streams.messageLimit) payload = await this.viaBlob(header, body, deadline);
    const keyed = group.every(({ request }) => request.idempotency);
    const position = await commit(streams, this.reader, {
      key,
      subject: this.subject,
      id: header.write,
      payload,
      expected: tail.position,
      deadline,
      keyed,
    });
    if (position === undefined) return false;
    this.fullness.noteSuccess();
    streams.eventsWritten += header.count;
    this.tail = { position, head: { key, position, time: streams.clock.now(), header, body: EMPTY_BODY } };
    this.seen.wrote(tail.position, position, record.receipts.values(), record.identities);
    if (record.notifiesAgent) streams.broker.notify(this.streams.names.subject('control', key));
    return true;
  }

  private async viaBlob(header: RecordHeader, body: string, deadline: number): Promise<Buffer> {
    if (this.blob?.body !== body || performance.now() - this.blob.time > BLOB_GRACE / 4) {
      const time = performance.now();
      const positions = await this.retry(() => uploadBlob(this.streams, this.key, Buffer.from(body)), deadline);
      this.blob = { body, positions, time };
    }
    return encodeRecord({ ...header, blob: this.blob.positions });
  }

  /** For steps that are safe to repeat. */
  private async retry<T>(step: () => Promise<T>, deadline: number): Promise<T> {
    for (let failures = 1; ; failures++) {
      try {
        return await step();
      } catch (error) {
        const isFinal = error instanceof NotAllowed || hasCode(error, 'log_full') || asLogFull(error);
        if (isFinal || this.streams.broker.closed || performance.now() > deadline) throw error;
        await sleep(backoffPause(RETRY, failures));
      }
    }
  }
}

function attempt(step: () => AppendResult): AppendResult | Error {
  try {
    return step();
  } catch (error) {
    return error as Error;
  }
}
