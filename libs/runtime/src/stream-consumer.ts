// This module feeds one log stream to the persister or the webhook dispatcher, always from the position that is saved
// in Postgres. consume-log.ts starts it.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '#libs/events';
import type { Consumer, Mark, PulledBatch } from '#libs/log';
import { movePosition, selectPosition, type ConsumerName, type Sql } from '#libs/store';
import { GatheredBatch, type GatherPolicy } from './gathered-batch.js';
import type { Services } from './services.js';

/** How often an idle consumer looks whether Postgres still has its position. */
const IDLE_CHECK = 2_000;
/** How long a position may go unsaved while the batches store nothing. */
const SAVE_DELAY = 500;
const SHORTEST_WAIT = 20;
const STANDBY_CHECK = 500;
/**
 * An instance that stands by takes over when the position has stood still this long while the log had more,
 * beyond the time for which records may gather.
 */
const TAKEOVER = 1_500;
/** From this many messages in a batch, skipping is cheaper than reading. */
const WORTH_SKIPPING = 20;
const SKIP_INTERVAL = 200;
const LONGEST_RETRY_PAUSE = 2_000;
const START: Mark = { position: 0, time: 0 };

/** Moves the position past the batch. It throws if another instance has moved it, or if Postgres has gone back. */
export type Advance = (transaction: Sql) => Promise<void>;

/** Messages that left the log although Postgres does not have them as handled. */
export interface Gap {
  stream: number;
  /** Absent if the consumer has never read this stream. */
  after: Mark | undefined;
  through: number;
}

export interface ConsumerOptions {
  name: ConsumerName;
  /** What cannot be done after a failure, as in "cannot persist". */
  task: string;
  /** Milliseconds to let records gather after a batch that was not full. Larger batches are cheaper. */
  linger(): number;
  /** Without it, each batch is handled as soon as it is read. */
  gather?: GatherPolicy;
  /** Whether nothing that the log held before this call needs handling. A busy stream is then skipped, unread. */
  needsNothing?(): Promise<boolean>;
  /**
   * Call `advance` first in the transaction that stores the batch, or not at all if there is nothing to store.
   * After a rejection the records come again.
   */
  handle(batch: PulledBatch, advance: Advance): Promise<void>;
  /** Called before the position is moved past a gap. */
  onGap(gap: Gap): Promise<void>;
}

class PositionChanged extends Error {
  override readonly name = 'PositionChanged';
}

/** Any number of instances may run one for the same stream: the first to move the position reads, and the rest stand by. */
export class StreamConsumer {
  /** The position as Postgres last gave or took it. */
  saved: Mark | undefined;
  private consumer: Consumer | undefined;
  private failures = 0;
  private readonly stopping = new AbortController();

  constructor(
    private readonly services: Pick<Services, 'log' | 'store' | 'logger' | 'health'>,
    private readonly stream: number,
    private readonly options: ConsumerOptions,
  ) {}

  /** Resolves once stopped, and never rejects. */
  async run(): Promise<void> {
    this.services.health.starting(this.healthTask);
    for (let takingOver = false; !this.stopped;) {
      try {
        takingOver = await this.lead(takingOver);
        if (takingOver) await this.standBy();
      } catch (error) {
        // A takeover that keeps failing is retried as a takeover. A first failure may mean that another instance has
        // just taken the stream from this one, so the next attempt must not displace it.
        takingOver &&= this.failures > 0;
        if (!this.stopped) await this.backOff(error);
      }
    }
  }

  stop(): void {
    this.stopping.abort();
    this.closeConsumer();
  }

  private get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  /** Reads until the position changes under it. Says whether another instance seems to have the stream. */
  private async lead(takingOver: boolean): Promise<boolean> {
    try {
      const { position: after } = await this.findStart();
      const request = { role: this.options.name, after, displace: takingOver };
      this.consumer = await this.services.log.openConsumer(this.stream, request);
      if (!this.consumer) return true;
      this.services.health.running(this.healthTask);
      await this.read(this.consumer);
      this.closeConsumer();
      await this.skip();
      return false;
    } catch (error) {
      if (!(error instanceof PositionChanged)) throw error;
      return (await this.reload()) === 'moved';
    } finally {
      this.closeConsumer();
    }
  }

  /** Postgres's position, once it is one from which the log can be read. */
  private async findStart(): Promise<Mark> {
    const { log, store } = this.services;
    await this.reload();
    if (this.saved && !(await log.continuesFrom(this.stream, this.saved))) await this.save(START);
    const after = this.saved;
    const through = (await log.status())[this.stream]!.trimmedThrough;
    if (after && after.position >= through) return after;
    if (through > 0) {
      // Another instance may have moved on, and the trim after it, since the position was read.
      if (!isSame(after, await selectPosition(store, this.options.name, this.stream))) throw new PositionChanged();
      await this.options.onGap({ stream: this.stream, after, through });
    }
    const start = { ...(after ?? START), position: through };
    await this.save(start);
    return start;
  }

  /** Returns when stopped, or when skipping would be cheaper. */
  private async read(consumer: Consumer): Promise<void> {
    const { store } = this.services;
    let unsaved: { mark: Mark; due: number } | undefined;
    const gathered = new GatheredBatch(this.options.gather, this.services.log.clock);
    while (!this.stopped) {
      // A short wait lets the position be saved, or the end of a failure be reported, without delay.
      const wait = unsaved || this.failures > 0 ? SAVE_DELAY : IDLE_CHECK;
      const pulled = await consumer.next(Math.min(wait, Math.max(gathered.longestPull, SHORTEST_WAIT)));
      if (this.stopped) return;
      gathered.add(pulled);
      const batch = gathered.takeIfDue();
      if (!batch && gathered.dueIn < Infinity) {
        if (pulled && !pulled.full) await this.pause(Math.min(this.options.linger(), gathered.dueIn));
        continue;
      }
      if (batch) {
        const due = unsaved?.due ?? performance.now() + SAVE_DELAY;
        unsaved = (await this.handle(batch)) ? undefined : { mark: batch.through, due };
      }
      if (unsaved && (!batch || performance.now() >= unsaved.due)) {
        await this.save(unsaved.mark);
        unsaved = undefined;
      } else if (!batch && !isSame(this.saved, await selectPosition(store, this.options.name, this.stream))) {
        throw new PositionChanged();
      }
      this.succeeded();
      if (batch && sizeOf(batch) >= WORTH_SKIPPING && (await this.options.needsNothing?.())) return;
      if (pulled && !pulled.full) await this.pause(this.options.linger());
    }
  }

  /** Keeps the position at the end of the stream for as long as that grows and nothing in it is needed. */
  private async skip(): Promise<void> {
    while (!this.stopped) {
      const end = await this.services.log.lastMark(this.stream);
      const hasGrown = end !== undefined && end.position > (this.saved?.position ?? 0);
      if (!hasGrown || !(await this.options.needsNothing?.())) return;
      await this.save(end);
      await this.pause(SKIP_INTERVAL);
    }
  }

  /** Says whether the worker saved the position. */
  private async handle(batch: PulledBatch): Promise<boolean> {
    let advanced = false;
    if (sizeOf(batch) === 0) return advanced;
    await this.options.handle(batch, async (transaction) => {
      await this.move(transaction, batch.through);
      advanced = true;
    });
    if (advanced) this.saved = batch.through;
    return advanced;
  }

  private async standBy(): Promise<void> {
    this.services.health.running(this.healthTask);
    const takeOverAfter = TAKEOVER + (this.options.gather?.longest ?? 0);
    for (let waitingSince = Infinity; performance.now() - waitingSince < takeOverAfter;) {
      await this.pause(STANDBY_CHECK);
      if (this.stopped) return;
      const change = await this.reload();
      if (change === 'went back') return;
      const { position } = (await this.services.log.status())[this.stream]!;
      if (position === this.saved?.position) waitingSince = Infinity;
      else if (change === 'moved' || waitingSince === Infinity) waitingSince = performance.now();
      this.succeeded();
    }
  }

  /** Takes the position from Postgres, and says how it compares with the one known before. */
  private async reload(): Promise<'same' | 'moved' | 'went back'> {
    const { log, store, logger } = this.services;
    const { stream, saved: before } = this;
    const stored = await selectPosition(store, this.options.name, stream);
    // A lower position is also what another instance saves when it finds that the log was replaced.
    const isLower = before !== undefined && (stored?.position ?? 0) < before.position;
    const wentBack = isLower && (await log.continuesFrom(stream, before));
    this.saved = stored;
    if (!wentBack) return stored && !isSame(before, stored) ? 'moved' : 'same';
    logger.error(
      { consumer: this.options.name, stream, from: before.position, to: stored?.position ?? 0 },
      'Postgres went back in time: it failed over or was restored; reading the log again from its position',
    );
    return 'went back';
  }

  private async save(mark: Mark): Promise<void> {
    await this.move(this.services.store, mark);
    this.saved = mark;
  }

  private async move(sql: Sql, to: Mark): Promise<void> {
    if (!(await movePosition(sql, this.options.name, this.stream, this.saved, to))) throw new PositionChanged();
  }

  private async backOff(error: unknown): Promise<void> {
    const { logger, health } = this.services;
    logger.warn({ stream: this.stream, error: messageOf(error) }, `cannot ${this.options.task}; will retry`);
    // One failure is routine: a consumer does not outlive a reconnect.
    if (++this.failures > 1) health.blocked(this.healthTask, messageOf(error));
    await this.pause(Math.min(50 * 2 ** this.failures, LONGEST_RETRY_PAUSE));
  }

  private succeeded(): void {
    if (this.failures > 0) this.services.health.unblocked(this.healthTask);
    this.failures = 0;
  }

  private get healthTask(): string {
    return `consuming stream ${this.stream} to ${this.options.task}`;
  }

  private closeConsumer(): void {
    this.consumer?.close();
    this.consumer = undefined;
  }

  private pause(milliseconds: number): Promise<void> {
    return sleep(milliseconds, undefined, { signal: this.stopping.signal }).catch(() => undefined);
  }
}

function sizeOf({ records, unreadable, deltas }: PulledBatch): number {
  return records.length + unreadable.length + deltas.length;
}

function isSame(a: Mark | undefined, b: Mark | undefined): boolean {
  return a?.position === b?.position && a?.time === b?.time;
}
