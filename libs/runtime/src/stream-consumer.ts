// This module feeds one log stream to the persister or the webhook dispatcher: it pulls batches, gathers them, has
// them stored in order, and starts again from consumer-position.ts after a failure. log-consumers.ts starts it.
import {
  catchError,
  concatMap,
  concatWith,
  defer,
  EMPTY,
  filter,
  finalize,
  from,
  ignoreElements,
  map,
  of,
  repeat,
  retry,
  scan,
  takeWhile,
  tap,
  timer,
  type Observable,
} from 'rxjs';
import { backoffPause, messageOf } from '#libs/events';
import { halvesOf, type Consumer, type PulledBatch, type RunLog } from '#libs/log';
import type { ConsumerName } from '#libs/store';
import {
  PositionChanged,
  SAVE_DELAY,
  type Advance,
  type ConsumerPosition,
  type LossHandlers,
} from './consumer-position.js';
import { GatheredBatch, type GatherPolicy } from './gathered-batch.js';
import type { Health } from './monitoring/health.js';
import type { Logger } from './monitoring/logger.js';
import { storeOrSplit } from './split-batch.js';

/** How often an idle consumer looks whether Postgres still has its position. */
const IDLE_CHECK = 2_000;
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
const BACKOFF = { first: 100, longest: 2_000 };

export interface ConsumerOptions extends LossHandlers {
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
  /** Takes the place of `handle` for a batch of one message that keeps failing through its own fault, or times out. */
  setAside(batch: PulledBatch, error: unknown, advance: Advance): Promise<void>;
}

/** Any number of instances may run one for the same stream: the first to move the position reads, and the rest stand by. */
export class StreamConsumer {
  private failures = 0;
  /** Whether the next JetStream consumer may displace another instance's. */
  private takingOver = false;

  constructor(
    private readonly log: RunLog,
    private readonly logger: Logger,
    private readonly health: Health,
    private readonly position: ConsumerPosition,
    private readonly options: ConsumerOptions,
  ) {}

  /** Runs until unsubscribed, and never fails. */
  run(): Observable<never> {
    this.health.starting(this.healthTask);
    return defer(() => this.watch(this.position.findStart(this.options))).pipe(
      concatMap((after) => this.readOrStandBy(after)),
      catchError((error: unknown) => this.standByIfOvertaken(error)),
      // Each value is a step that went well.
      tap(() => this.succeeded()),
      repeat(),
      retry({ delay: (error: unknown) => this.backOff(error) }),
      ignoreElements(),
    );
  }

  private readOrStandBy(after: number): Observable<unknown> {
    const request = { role: this.options.name, after, displace: this.takingOver };
    const opening = this.log.openConsumer(this.position.stream, request);
    return from(opening).pipe(
      concatMap((consumer) => (consumer ? this.read(consumer) : this.standBy())),
      // Through the promise, so that a consumer that opens after the stop is closed too.
      finalize(() => void opening.then((consumer) => consumer?.close()).catch(() => undefined)),
      concatWith(from(opening).pipe(concatMap((consumer) => (consumer ? this.skip() : EMPTY)))),
    );
  }

  /** Completes when skipping would be cheaper. */
  private read(consumer: Consumer): Observable<unknown> {
    this.health.running(this.healthTask);
    const gathered = new GatheredBatch(this.options.gather, this.log.clock);
    return defer(() => consumer.next(this.pullWait(gathered))).pipe(
      tap((pulled) => gathered.add(pulled)),
      filter(() => !gathered.isGathering),
      map(() => gathered.take()),
      concatMap((batch) => this.store(batch)),
      concatMap((size) => this.isWorthSkipping(size)),
      // The next pull waits for the steps above, so batches neither overtake each other nor pile up.
      repeat({ delay: () => (gathered.hasCaughtUp ? timer(Math.min(this.options.linger(), gathered.dueIn)) : of(0)) }),
      takeWhile((skips) => !skips, true),
    );
  }

  private pullWait(gathered: GatheredBatch): number {
    // A short wait lets the position be saved, or the end of a failure be reported, without delay.
    const wait = this.position.hasUnsaved || this.failures > 0 ? SAVE_DELAY : IDLE_CHECK;
    return Math.min(wait, Math.max(gathered.longestPull, SHORTEST_WAIT));
  }

  /** Gives the number of messages stored. */
  private async store(batch: PulledBatch | undefined): Promise<number> {
    if (!batch) return this.watch(this.position.flush()).then(() => 0);
    const size = batch.records.length + batch.unreadable.length + batch.deltas.length;
    await storeOrSplit(batch, {
      store: (part) =>
        this.movePast(part, async (advance) => (size > 0 ? this.options.handle(part, advance) : undefined)),
      halvesOf,
      setAside: (part, error) => this.movePast(part, (advance) => this.options.setAside(part, error, advance)),
    });
    return size;
  }

  private movePast(batch: PulledBatch, work: (advance: Advance) => Promise<void>): Promise<void> {
    return this.watch(this.position.moveWith(batch.through, work));
  }

  private watch<T>(step: Promise<T>): Promise<T> {
    return this.health.watch(this.healthTask, step);
  }

  private async isWorthSkipping(size: number): Promise<boolean> {
    return size >= WORTH_SKIPPING && Boolean(await this.options.needsNothing?.());
  }

  /** Keeps the position at the end of the stream for as long as that grows and nothing in it is needed. */
  private skip(): Observable<unknown> {
    return defer(async () => {
      const end = await this.log.lastMark(this.position.stream);
      const hasGrown = end !== undefined && end.position > (this.position.saved?.position ?? 0);
      if (!hasGrown || !(await this.options.needsNothing?.())) return false;
      await this.position.save(end);
      return true;
    }).pipe(
      repeat({ delay: SKIP_INTERVAL }),
      takeWhile((skipped) => skipped),
      tap({ complete: () => (this.takingOver = false) }),
    );
  }

  private standByIfOvertaken(error: unknown): Observable<unknown> {
    if (!(error instanceof PositionChanged)) throw error;
    return from(this.position.reload()).pipe(
      tap(() => (this.takingOver = false)),
      concatMap((change) => (change === 'moved' ? this.standBy() : EMPTY)),
    );
  }

  /** Completes when it is time to take over. */
  private standBy(): Observable<unknown> {
    this.health.running(this.healthTask);
    this.takingOver = true;
    const takeOverAfter = TAKEOVER + (this.options.gather?.longest ?? 0);
    return timer(STANDBY_CHECK).pipe(
      concatMap(() => this.position.reload()),
      concatMap(async (change) => ({ change, isBehind: change === 'went back' || (await this.isBehind()) })),
      repeat(),
      takeWhile(({ change }) => change !== 'went back'),
      scan((stuckSince, { change, isBehind }) => {
        if (!isBehind) return Infinity;
        return change === 'moved' ? performance.now() : Math.min(stuckSince, performance.now());
      }, Infinity),
      takeWhile((stuckSince) => performance.now() - stuckSince < takeOverAfter, true),
    );
  }

  private async isBehind(): Promise<boolean> {
    return (await this.log.status())[this.position.stream]!.position !== this.position.saved?.position;
  }

  private backOff(error: unknown): Observable<0> {
    const facts = { stream: this.position.stream, error: messageOf(error) };
    this.logger.warn(facts, `cannot ${this.options.task}; will retry`);
    // A takeover that keeps failing is retried as a takeover. A first failure may mean that another instance has
    // just taken the stream from this one, so the next attempt must not displace it.
    this.takingOver &&= this.failures > 0;
    // One failure is routine: a consumer does not outlive a reconnect.
    if (++this.failures > 1) this.health.blocked(this.healthTask, facts.error);
    return timer(backoffPause(BACKOFF, this.failures));
  }

  private succeeded(): void {
    if (this.failures > 0) this.health.unblocked(this.healthTask);
    this.failures = 0;
  }

  private get healthTask(): string {
    return `consuming stream ${this.position.stream} to ${this.options.task}`;
  }
}
