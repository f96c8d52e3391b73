// This module decides which records persist-batch.ts stores, and reads from the log all that this takes. It does so
// before the transaction begins, so that no transaction waits on NATS.
import type { RunKey, StoredItem } from '#libs/events';
import { sequenceBefore, UnreadableRecord, type LogRecord, type RunLog } from '#libs/log';
import type { RunProgress } from '#libs/store';
import { logHasWrite } from './recovery/restore-run.js';
import { headerOf } from './retention/purge-runs.js';

/** The most that one part of a blob holds. */
const PART_BYTES = 512 * 1024;
/** What a record takes in memory beside its body. */
const HEADER_BYTES = 1024;
const NOTHING_STORED = { last_sequence: 0, log_position: 0, log_head: null, updated_at: new Date(0), deleted: false };

type Progress = Omit<RunProgress, 'run_id' | 'labels'>;

export interface RunPlan {
  /** The run's first record in the batch. */
  first: LogRecord;
  /** What Postgres had of the run. The plan holds for as long as that stays so. */
  stored: Progress;
  /** In order, and following what is stored. */
  records: LogRecord[];
}

export class BatchPlan {
  readonly runs: RunPlan[] = [];
  /** For each run that the log has rolled back, the first record that shows it. The plan has nothing from there on. */
  readonly conflicts: LogRecord[] = [];
  private readonly blobs = new Map<LogRecord, Promise<StoredItem[]>>();
  private bytesRead = 0;

  private constructor(
    private readonly log: RunLog,
    private readonly mostBytes: number,
  ) {}

  /** It stops once it has read over `mostBytes` from the log. */
  static async make(
    log: RunLog,
    records: LogRecord[],
    progress: Map<RunKey, RunProgress>,
    mostBytes: number,
  ): Promise<BatchPlan> {
    const plan = new BatchPlan(log, mostBytes);
    for (const [key, own] of groupByRun(records)) {
      const run: RunPlan = { first: own[0]!, stored: progress.get(key) ?? NOTHING_STORED, records: [] };
      plan.runs.push(run);
      await plan.addRun(run, own);
      if (plan.isPartial) break;
    }
    return plan;
  }

  /** Whether the batch needs another plan after this one is stored. */
  get isPartial(): boolean {
    return this.bytesRead > this.mostBytes;
  }

  holdsFor(progress: Map<RunKey, RunProgress>): boolean {
    return this.runs.every(({ first, stored }) => {
      const { log_head, log_position, updated_at } = progress.get(first.key)!;
      return log_head === stored.log_head && log_position === stored.log_position && +updated_at === +stored.updated_at;
    });
  }

  /** Asks nothing of NATS. */
  itemsOf(record: LogRecord): Promise<StoredItem[]> {
    return this.blobs.get(record) ?? this.log.itemsOf(record);
  }

  private async addRun(run: RunPlan, records: LogRecord[]): Promise<void> {
    const { stored } = run;
    const tombstone = records.findLast(({ header }) => header.state.deleted);
    if (tombstone) {
      if (!stored.deleted || tombstone.position !== stored.log_position) run.records.push(tombstone);
      return;
    }
    let { last_sequence: sequence, log_position: position } = stored;
    let time = stored.updated_at.getTime();
    for (const record of records) {
      const alreadySeen = record.position <= position && record.time <= time;
      if (alreadySeen) continue;
      const before = sequenceBefore(record);
      const follows = before >= stored.last_sequence && !stored.deleted;
      if (!follows && (await this.contradicts(record, stored))) return;
      if (before < sequence || stored.deleted) continue;
      if (before > sequence) {
        const from = record.position > position ? position + 1 : 1;
        for await (const missed of this.log.records(record.key, from, record.position - 1)) {
          if (await this.contradicts(missed, stored)) return;
          if (sequenceBefore(missed) < sequence) continue;
          run.records.push(missed);
          this.bytesRead += HEADER_BYTES + missed.body.length;
          await this.readBlob(missed);
          if (this.isPartial) return;
        }
      }
      run.records.push(record);
      if (record.header.blob) await this.readBlob(record);
      if (this.isPartial) return;
      ({ position, time } = record);
      sequence = record.header.state.sequence;
    }
  }

  private async readBlob(record: LogRecord): Promise<void> {
    if (!record.header.blob) return;
    const items = this.log.itemsOf(record);
    this.blobs.set(record, items);
    this.bytesRead += record.header.blob.length * PART_BYTES;
    await items.catch((error: unknown) => {
      if (!isCorrupt(error)) throw error;
    });
  }

  /** Whether a record was written after those stored, yet does not come after them. Notes it if so. */
  private async contradicts(record: LogRecord, stored: Progress): Promise<boolean> {
    const { last_sequence, log_position, log_head, updated_at, deleted } = stored;
    if (!log_head || (sequenceBefore(record) >= last_sequence && !deleted)) return false;
    if (record.position <= log_position) {
      if (record.time <= updated_at.getTime()) return false;
      // The clocks of a cluster's servers differ, so a later time alone proves nothing.
      if (await logHasWrite(this.log, record.key, log_position, headerOf({ log_head }).write)) return false;
    }
    this.conflicts.push(record);
    return true;
  }
}

export function isCorrupt(error: unknown): error is Error {
  return error instanceof UnreadableRecord || error instanceof SyntaxError;
}

/** Each run's records in log order. */
function groupByRun(records: LogRecord[]): Map<RunKey, LogRecord[]> {
  const runs = new Map<RunKey, LogRecord[]>();
  for (const record of records.toSorted((a, b) => a.position - b.position)) {
    const run = runs.get(record.key);
    if (run) run.push(record);
    else runs.set(record.key, [record]);
  }
  return runs;
}
