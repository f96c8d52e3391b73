// This module is where events enter the persister. It takes batches of log records from `LogConsumers` (libs/runtime),
// and hands each to persist-batch.ts.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import type { Subscription } from 'rxjs';
import { parseDeltas, RunLog, type ConsumedBatch, type LogRecord, type PulledBatch } from '#libs/log';
import { LogConsumers, Logger, Metrics, type Advance, type Gap, type GatherPolicy } from '#libs/runtime';
import { Store, type Sql } from '#libs/store';
import { persistBatch, type BatchOutcome } from './persist-batch.js';
import { recoverHeads } from './recovery/recover-heads.js';
import { purgeFromLog } from './retention/purge-runs.js';
import { Restorer } from './recovery/restorer.js';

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

/** Rolls a batch back, so that the position does not pass records whose runs must first be restored. */
class Conflicts extends Error {
  constructor(readonly records: LogRecord[]) {
    super('the log contradicts Postgres');
  }
}

/** Stores the log's records in Postgres. */
@Injectable()
export class Persister implements OnApplicationBootstrap, OnModuleDestroy {
  /** How many batches it has stored. */
  batches = 0;
  private consuming: Subscription | undefined;
  private stored = 0;
  private setAside = 0;
  private backlogUntil = 0;

  constructor(
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly metrics: Metrics,
    private readonly consumers: LogConsumers,
    private readonly restorer: Restorer,
  ) {}

  onApplicationBootstrap(): void {
    this.metrics.add(
      { name: 'runfeed_events_persisted_total', help: 'Events stored in Postgres.', read: () => this.stored },
      { name: 'runfeed_set_aside_total', help: 'Log messages put in runfeed.set_aside.', read: () => this.setAside },
    );
    this.consuming = this.consumers.start({
      name: 'persister',
      task: 'persist',
      linger: () => LINGER,
      gather: GATHER,
      handle: (batch, advance) => this.handle(batch, advance),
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

  private async handle(batch: PulledBatch, advance: Advance): Promise<void> {
    await this.restorer.ready();
    if (batch.full) this.backlogUntil = Infinity;
    const { stored, setAside } = await this.persist(parseDeltas(batch), advance).finally(() => {
      if (batch.full) this.backlogUntil = performance.now() + BACKLOG_LASTS;
    });
    this.batches++;
    this.stored += stored;
    this.setAside += setAside.length;
    for (const { position, runId, reason } of setAside) {
      this.logger.error(
        { stream: batch.stream, position, run_id: runId, reason },
        'a log message was set aside in runfeed.set_aside',
      );
    }
  }

  private async persist(batch: ConsumedBatch, advance: Advance): Promise<BatchOutcome> {
    const first = async (sql: Sql): Promise<void> => {
      await advance(sql);
      // Before the commit, so that a purge that is cut short is done again.
      for (const record of batch.records) if (record.header.state.deleted) await purgeFromLog(this.log, record);
    };
    const beforeCommit = ({ conflicts }: BatchOutcome): void => {
      if (conflicts.length > 0) throw new Conflicts(conflicts);
    };
    try {
      return await persistBatch(this.log, this.store, batch, { first, beforeCommit });
    } catch (error) {
      if (!(error instanceof Conflicts)) throw error;
      for (const record of error.records) await this.restorer.resolve(record);
      return persistBatch(this.log, this.store, batch, { first });
    }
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
