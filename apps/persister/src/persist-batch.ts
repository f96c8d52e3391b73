// This module stores a batch of log records from persister.ts in Postgres, as plan-batch.ts has planned it. The events
// go on to libs/store/src/events.ts, which inserts the rows.
import { countEvents, messageOf, sizeOf, StoredEvent, type RunKey, type StoredItem } from '#libs/events';
import { runKeysOf, unreadableOf, type ConsumedBatch, type LogRecord, type RunLog } from '#libs/log';
import {
  eraseRuns,
  insertSetAside,
  isItemFault,
  isTimeout,
  lockRuns,
  prepareInsert,
  selectProgress,
  updateRuns,
  type SetAside,
  type Sql,
  type Store,
} from '#libs/store';
import { updateListings } from './listings.js';
import { BatchPlan, isCorrupt } from './plan-batch.js';

/** Small enough that decoded events die in V8's young generation, where collecting them is cheap. */
const FLUSH_SIZE = 512 * 1024;
/** How much is read from the log for one transaction, beyond the batch itself. */
const READ_BYTES = 8 * 1024 * 1024;

export interface BatchOutcome {
  stored: number;
  setAside: SetAside[];
}

export interface PersistOptions {
  /** Begins the transaction that completes the batch. */
  advance?(sql: Sql): Promise<void>;
  /** Called once for a record that shows a rolled-back log. If it still does afterwards, it is not stored. */
  resolve?(conflict: LogRecord): Promise<void>;
  /** For a batch of one record: sets aside the events that Postgres refuses, and stores their run's state. */
  setsAside?: boolean;
}

/** Rolls back a transaction whose runs another persister has changed since it was planned. */
class StalePlan extends Error {}

/**
 * Stores a batch, in one transaction unless much must be read from the log. Records may come in any order and more
 * than once: what a run already has is skipped, and what it lacks before a record is read from the log, so Postgres
 * always holds a gapless prefix.
 */
export async function persistBatch(
  log: RunLog,
  store: Store,
  batch: ConsumedBatch,
  options: PersistOptions = {},
): Promise<BatchOutcome> {
  const total: BatchOutcome = { stored: 0, setAside: [] };
  const resolved = new Set<number>();
  const write = (plan: BatchPlan, refusal?: string): Promise<BatchOutcome> =>
    store.transaction(async (sql) => {
      if (!plan.isPartial) await options.advance?.(sql);
      return new BatchWriter(sql, plan, refusal).write(batch);
    });
  for (;;) {
    const progress = await selectProgress(store, [...runKeysOf(batch)]);
    const plan = await BatchPlan.make(log, batch.records, progress, options.setsAside ? 0 : READ_BYTES);
    const conflicts = plan.conflicts.filter(({ position }) => !resolved.has(position));
    for (const conflict of conflicts) {
      await options.resolve?.(conflict);
      resolved.add(conflict.position);
    }
    if (conflicts.length > 0) continue;
    try {
      const { stored, setAside } = await write(plan).catch((error: unknown) => {
        if (!options.setsAside || !(isItemFault(error) || isTimeout(error))) throw error;
        return write(plan, messageOf(error));
      });
      total.stored += stored;
      total.setAside.push(...setAside);
      if (!plan.isPartial) return total;
    } catch (error) {
      if (!(error instanceof StalePlan)) throw error;
    }
  }
}

class BatchWriter {
  private readonly outcome: BatchOutcome = { stored: 0, setAside: [] };
  private pending = new Map<RunKey, StoredItem[]>();
  private pendingSize = 0;
  private inserting: Promise<void> | undefined;

  constructor(
    private readonly sql: Sql,
    private readonly plan: BatchPlan,
    /** If given, the records are set aside for this reason. */
    private readonly refusal: string | undefined,
  ) {}

  async write({ stream, unreadable }: ConsumedBatch): Promise<BatchOutcome> {
    const { runs, isPartial } = this.plan;
    const progress = await lockRuns(
      this.sql,
      runs.map(({ first }) => first),
    );
    if (!this.plan.holdsFor(progress)) throw new StalePlan();
    for (const { records } of runs) {
      for (const record of records) if (!record.header.state.deleted) await this.take(record);
      // Between runs where possible, so that a run's deltas are packed once.
      if (this.pendingSize > FLUSH_SIZE / 2) await this.beginFlush();
    }
    await this.beginFlush();
    await this.inserting;
    const heads = runs.flatMap(({ records }) => records.slice(-1));
    await updateRuns(this.sql, stream, heads);
    const deleted = heads.filter(({ header }) => header.state.deleted).map(({ key }) => key);
    if (!isPartial) this.outcome.setAside.push(...unreadable);
    for (const message of this.outcome.setAside) await insertSetAside(this.sql, stream, message);
    await eraseRuns(this.sql, deleted);
    await updateListings(this.sql, heads, progress);
    return this.outcome;
  }

  private async take(record: LogRecord): Promise<void> {
    if (this.refusal !== undefined) return this.setAside(record, this.refusal);
    let events: StoredItem[];
    try {
      events = await this.plan.itemsOf(record);
      // The getter parses lazily, so reading it makes corrupt text throw here.
      for (const event of events) if (event instanceof StoredEvent) void event.parts;
    } catch (error) {
      if (!isCorrupt(error)) throw error;
      return this.setAside(record, error.message);
    }
    const queue = this.pending.get(record.key) ?? [];
    this.pending.set(record.key, queue);
    for (const event of events) {
      queue.push(event);
      this.pendingSize += sizeOf(event);
    }
    if (this.pendingSize > FLUSH_SIZE) await this.beginFlush();
  }

  /** Postgres inserts these while the next are decoded. A failure surfaces at the next flush. */
  private async beginFlush(): Promise<void> {
    const { pending } = this;
    this.pending = new Map();
    this.pendingSize = 0;
    const insert = prepareInsert(pending);
    await this.inserting;
    this.inserting = insert(this.sql).then(() => {
      for (const events of pending.values()) this.outcome.stored += countEvents(events);
    });
    this.inserting.catch(() => undefined);
  }

  private setAside(record: LogRecord, reason: string): void {
    this.outcome.setAside.push(unreadableOf(record, reason));
  }
}
