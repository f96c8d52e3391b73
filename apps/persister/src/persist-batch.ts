// This module turns a batch of log records from persister.ts into one Postgres transaction. The events go on to
// libs/store/src/events.ts, which inserts the rows.
import { countEvents, messageOf, sizeOf, StoredEvent, type StoredItem } from '#libs/events';
import { sequenceBefore, UnreadableRecord, type ConsumedBatch, type LogRecord, type RunLog } from '#libs/log';
import {
  eraseRuns,
  insertSetAside,
  isBadData,
  lockRuns,
  prepareInsert,
  updateRuns,
  type RunProgress,
  type SetAside,
  type Sql,
  type Store,
} from '#libs/store';
import { updateListings } from './listings.js';
import { headerOf } from './retention/purge-runs.js';
import { logHasWrite } from './recovery/restore-run.js';

/** Small enough that decoded events die in V8's young generation, where collecting them is cheap. */
const FLUSH_SIZE = 512 * 1024;

export interface BatchOutcome {
  stored: number;
  setAside: SetAside[];
  /** For each run that the log has rolled back, the first record that shows it. Nothing from there on was stored. */
  conflicts: LogRecord[];
}

/** What the caller adds to a batch's transaction. A step that throws rolls it back. */
export interface BatchSteps {
  first?(sql: Sql): Promise<void>;
  beforeCommit?(outcome: BatchOutcome): void;
}

/**
 * Stores a batch in one transaction. Records may come in any order and more than once: what a run already has is
 * skipped, and what it lacks before a record is read from the log, so Postgres always holds a gapless prefix.
 */
export async function persistBatch(
  log: RunLog,
  store: Store,
  batch: ConsumedBatch,
  steps: BatchSteps = {},
): Promise<BatchOutcome> {
  const attempt = (recordByRecord: boolean): Promise<BatchOutcome> =>
    store.transaction(async (sql) => {
      await steps.first?.(sql);
      const outcome = await new BatchWriter(log, sql, recordByRecord).write(batch);
      steps.beforeCommit?.(outcome);
      return outcome;
    });
  try {
    return await attempt(false);
  } catch (error) {
    if (!isBadData(error)) throw error;
    return attempt(true);
  }
}

class BatchWriter {
  private readonly outcome: BatchOutcome = { stored: 0, setAside: [], conflicts: [] };
  private pending = new Map<string, StoredItem[]>();
  private pendingSize = 0;
  private inserting: Promise<void> | undefined;

  constructor(
    private readonly log: RunLog,
    private readonly sql: Sql,
    /** Slower, but finds the one record that Postgres refuses. */
    private readonly recordByRecord: boolean,
  ) {}

  async write({ stream, records, unreadable }: ConsumedBatch): Promise<BatchOutcome> {
    const runs = groupByRun(records);
    const progress = await lockRuns(
      this.sql,
      runs.map((run) => run[0]!),
    );
    const heads: LogRecord[] = [];
    for (const run of runs) {
      const head = await this.takeRun(run, progress.get(run[0]!.runId)!);
      if (head) heads.push(head);
      // Between runs where possible, so that a run's deltas are packed once.
      if (this.pendingSize > FLUSH_SIZE / 2) await this.beginFlush();
    }
    await this.flush();
    await updateRuns(this.sql, stream, heads);
    const deleted = heads.filter(({ header }) => header.state.deleted).map(({ runId }) => runId);
    this.outcome.setAside.push(...unreadable);
    for (const message of this.outcome.setAside) await insertSetAside(this.sql, stream, message);
    await eraseRuns(this.sql, deleted);
    await updateListings(this.sql, heads, progress);
    return this.outcome;
  }

  /** Gives the newest record taken, if any was new. */
  private async takeRun(records: LogRecord[], progress: RunProgress): Promise<LogRecord | undefined> {
    const tombstone = records.findLast(({ header }) => header.state.deleted);
    if (tombstone) return progress.deleted && tombstone.position === progress.log_position ? undefined : tombstone;
    let { last_sequence: sequence, log_position: position } = progress;
    let time = progress.updated_at.getTime();
    let head: LogRecord | undefined;
    for (const record of records) {
      const alreadySeen = record.position <= position && record.time <= time;
      if (alreadySeen) continue;
      const before = sequenceBefore(record);
      const follows = before >= progress.last_sequence && !progress.deleted;
      if (!follows && (await this.contradicts(record, progress))) break;
      if (before < sequence || progress.deleted) continue;
      if (before > sequence) {
        const from = record.position > position ? position + 1 : 1;
        for await (const missed of this.log.records(record.runId, from, record.position - 1)) {
          if (await this.contradicts(missed, progress)) return head;
          if (sequenceBefore(missed) < sequence) continue;
          await this.take(missed);
          head = missed;
        }
      }
      await this.take(record);
      head = record;
      ({ position, time } = record);
      sequence = record.header.state.sequence;
    }
    return head;
  }

  /** Whether a record was written after those stored, yet does not come after them. Notes it if so. */
  private async contradicts(record: LogRecord, progress: RunProgress): Promise<boolean> {
    const { last_sequence, log_position, log_head, updated_at, deleted } = progress;
    if (!log_head || (sequenceBefore(record) >= last_sequence && !deleted)) return false;
    if (record.position <= log_position) {
      if (record.time <= updated_at.getTime()) return false;
      // The clocks of a cluster's servers differ, so a later time alone proves nothing.
      if (await logHasWrite(this.log, record.runId, log_position, headerOf({ log_head }).write)) return false;
    }
    this.outcome.conflicts.push(record);
    return true;
  }

  private async take(record: LogRecord): Promise<void> {
    let events: StoredItem[];
    try {
      events = await this.log.itemsOf(record);
      // The getter parses lazily, so reading it makes corrupt text throw here.
      for (const event of events) if (event instanceof StoredEvent) void event.parts;
    } catch (error) {
      if (!(error instanceof UnreadableRecord || error instanceof SyntaxError)) throw error;
      return this.setAside(record, error.message);
    }
    const queue = this.pending.get(record.runId) ?? [];
    this.pending.set(record.runId, queue);
    for (const event of events) {
      queue.push(event);
      this.pendingSize += sizeOf(event);
    }
    if (this.recordByRecord) await this.flushAlone(record);
    else if (this.pendingSize > FLUSH_SIZE) await this.beginFlush();
  }

  private async flushAlone(record: LogRecord): Promise<void> {
    await this.sql.query('SAVEPOINT record');
    try {
      await this.flush();
      await this.sql.query('RELEASE record');
    } catch (error) {
      if (!isBadData(error)) throw error;
      await this.sql.query('ROLLBACK TO record');
      this.setAside(record, messageOf(error));
    }
  }

  private async flush(): Promise<void> {
    await this.beginFlush();
    const { inserting } = this;
    this.inserting = undefined;
    await inserting;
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

  private setAside({ runId, position, time, header, body }: LogRecord, reason: string): void {
    const data = Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), body]);
    this.outcome.setAside.push({ runId, position, time, reason, data });
  }
}

/** Each run's records in log order. */
function groupByRun(records: LogRecord[]): LogRecord[][] {
  const runs = new Map<string, LogRecord[]>();
  for (const record of records.toSorted((a, b) => a.position - b.position)) {
    const run = runs.get(record.runId);
    if (run) run.push(record);
    else runs.set(record.runId, [record]);
  }
  return [...runs.values()];
}
