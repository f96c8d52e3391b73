// This module is where events enter the persister. It takes batches of log records from `LogConsumers` (libs/runtime),
// and hands each to persist-batch.ts.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import type { Subscription } from 'rxjs';
import { messageOf } from '#libs/events';
import { parseDeltas, RunLog, type LogRecord, type PulledBatch } from '#libs/log';
import {
  LogConsumers,
  Logger,
  Metrics,
  RedactionRules,
  SetAsideMessages,
  type Advance,
  type Gap,
  type GatherPolicy,
} from '#libs/runtime';
import { isBadData, isItemFault, Store } from '#libs/store';
import { persistBatch } from './persist-batch.js';
import { recoverHeads } from './recovery/recover-heads.js';
import { purgeDeleted } from './retention/purge-runs.js';
import { Restorer } from './recovery/restorer.js';
import { tryOrdinaryWrite } from './trial-write.js';

const LINGER = 200;
const DELTA_DELAY = 1_000;
const MANY_RUNS = 100;
const DELAY_PER_RUN = 2;
const LONGEST_DELAY = 2_000;
/** A full batch shows a backlog until this long after it is stored. The one that empties the log may be full too. */
const BACKLOG_LASTS = 1_000;

/**
 * A pass costs a few rows for each run, however few its events. Deltas can wait, since readers get them from the log.
 * Lists and chats wait on the other events, so those are held only while many runs write.
 */
const GATHER: GatherPolicy = {
  longest: LONGEST_DELAY,
  delay: ({ runs, onlyDeltas }) =>
    Math.max(onlyDeltas ? DELTA_DELAY : 0, runs < MANY_RUNS ? 0 : Math.min(runs * DELAY_PER_RUN, LONGEST_DELAY)),
};

/** Stores the log's records in Postgres. */
@Injectable()
export class Persister implements OnApplicationBootstrap, OnModuleDestroy {
  /** How many batches it has stored. */
  batches = 0;
  private consuming: Subscription | undefined;
  private stored = 0;
  private backlogUntil = 0;

  constructor(
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly metrics: Metrics,
    private readonly consumers: LogConsumers,
    private readonly restorer: Restorer,
    private readonly setAside: SetAsideMessages,
    private readonly redaction: RedactionRules,
  ) {}

  onApplicationBootstrap(): void {
    this.metrics.add({
      name: 'runfeed_events_persisted_total',
      help: 'Events stored in Postgres.',
      read: () => this.stored,
    });
    this.consuming = this.consumers.start({
      name: 'persister',
      task: 'persist',
      linger: () => LINGER,
      gather: GATHER,
      handle: (batch, advance) => this.handle(batch, advance),
      setAside: (batch, error, advance) => this.handleRefused(batch, error, advance),
      onGap: (gap) => this.recover(gap),
    });
  }

  onModuleDestroy(): void {
    this.consuming?.unsubscribe();
  }

  /** Whether the log has more than it can store at once. */
  get hasBacklog(): boolean {
    return performance.now() < this.backlogUntil;
  }

  private async handle(batch: PulledBatch, advance: Advance, setsAside = false): Promise<void> {
    await this.restorer.ready();
    if (batch.full) this.backlogUntil = Infinity;
    try {
      // Before the position moves, so that a purge that is cut short is done again.
      await purgeDeleted(this.log, batch.records);
      const resolve = (conflict: LogRecord): Promise<void> => this.restorer.resolve(conflict);
      const parsed = parseDeltas(batch);
      this.redaction.reportUnredacted(parsed.records);
      const outcome = await persistBatch(this.log, this.store, parsed, { advance, resolve, setsAside });
      this.batches++;
      this.stored += outcome.stored;
      this.setAside.report(batch.stream, outcome.setAside);
    } finally {
      if (batch.full) this.backlogUntil = performance.now() + BACKLOG_LASTS;
    }
  }

  /** Stores the run's state without the message's events, or, if that is refused too, nothing of the message. */
  private async handleRefused(batch: PulledBatch, error: unknown, advance: Advance): Promise<void> {
    if (!isBadData(error)) await tryOrdinaryWrite(this.store);
    await this.handle(batch, advance, true).catch((again: unknown) => {
      if (!isItemFault(again)) throw again;
      return this.setAside.add(batch, messageOf(again), advance);
    });
  }

  private async recover(gap: Gap): Promise<void> {
    const runs = await recoverHeads(this.log, this.store, gap);
    // A database of format version 1 has no position, and lacks nothing that was trimmed.
    if (!gap.after && runs === 0) return;
    this.logger.error(
      { stream: gap.stream, after: gap.after?.position ?? 0, through: gap.through, runs_recovered: runs },
      'Postgres lacks messages that were already trimmed from the log; their events are lost, and answer 410',
    );
  }
}
