import { hasLabels, messageOf, type StoredEvent } from '#libs/events';
import { sequenceBefore, UnreadableRecord, type ConsumedBatch, type LogRecord, type RunLog } from '#libs/log';
import {
  deleteEvents,
  insertEvents,
  insertSetAside,
  isBadData,
  listLabels,
  lockRuns,
  updateRuns,
  type RunProgress,
  type SetAside,
  type Sql,
  type Store,
} from '#libs/store';

const FLUSH_SIZE = 8 * 1024 * 1024;

export interface BatchOutcome {
  stored: number;
  setAside: SetAside[];
}

/**
 * Stores a batch in one transaction. Records may come in any order and more than once: what a run already has is
 * skipped, and what it lacks before a record is read from the log, so Postgres always holds a gapless prefix.
 */
export async function persistBatch(log: RunLog, store: Store, batch: ConsumedBatch): Promise<BatchOutcome> {
  try {
    return await store.transaction((sql) => new BatchWriter(log, sql, false).write(batch));
  } catch (error) {
    if (!isBadData(error)) throw error;
    return store.transaction((sql) => new BatchWriter(log, sql, true).write(batch));
  }
}

class BatchWriter {
  private readonly outcome: BatchOutcome = { stored: 0, setAside: [] };
  private pending = new Map<string, StoredEvent[]>();
  private pendingSize = 0;

  constructor(
    private readonly log: RunLog,
    private readonly sql: Sql,
    /** Writes record by record, to find the one that Postgres refuses. */
    private readonly careful: boolean,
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
    }
    await this.flush();
    await updateRuns(this.sql, stream, heads);
    const deleted = heads.filter(({ header }) => header.state.deleted).map(({ runId }) => runId);
    if (deleted.length > 0) await deleteEvents(this.sql, deleted);
    this.outcome.setAside.push(...unreadable);
    for (const message of this.outcome.setAside) await insertSetAside(this.sql, stream, message);
    const relabelled = heads.filter(
      ({ runId, header }) => !hasLabels(progress.get(runId)!.labels, header.state.options?.labels ?? {}),
    );
    if (relabelled.length > 0)
      await listLabels(
        this.sql,
        relabelled.map(({ runId }) => runId),
      );
    return this.outcome;
  }

  /** Gives the newest record taken, if any was new. */
  private async takeRun(records: LogRecord[], progress: RunProgress): Promise<LogRecord | undefined> {
    if (progress.deleted) return undefined;
    let { last_sequence: sequence, log_position: position } = progress;
    let time = progress.updated_at.getTime();
    let head: LogRecord | undefined;
    for (const record of records) {
      const before = sequenceBefore(record);
      if (before < sequence) {
        if (record.time > time && record.header.count > 0) {
          this.setAside(
            record,
            `It numbers from ${before + 1}, but ${sequence} events are stored: the log was rolled back.`,
          );
        }
        continue;
      }
      if (record.header.count === 0 && record.position <= position && record.time <= time) continue;
      if (before > sequence && !record.header.state.deleted) {
        for await (const missed of this.log.records(record.runId, position + 1, record.position - 1)) {
          if (sequenceBefore(missed) >= sequence) await this.take(missed);
        }
      }
      await this.take(record);
      head = record;
      ({ position, time } = record);
      sequence = record.header.state.sequence;
    }
    return head;
  }

  private async take(record: LogRecord): Promise<void> {
    let events: StoredEvent[];
    try {
      events = await this.log.eventsOf(record);
      for (const event of events) void event.parts;
    } catch (error) {
      if (!(error instanceof UnreadableRecord || error instanceof SyntaxError)) throw error;
      return this.setAside(record, error.message);
    }
    const queue = this.pending.get(record.runId) ?? [];
    this.pending.set(record.runId, queue);
    for (const event of events) {
      queue.push(event);
      this.pendingSize += event.text.length;
    }
    if (this.careful) await this.flushAlone(record);
    else if (this.pendingSize > FLUSH_SIZE) await this.flush();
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
    const { pending } = this;
    this.pending = new Map();
    this.pendingSize = 0;
    await insertEvents(this.sql, pending);
    for (const events of pending.values()) this.outcome.stored += events.length;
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
