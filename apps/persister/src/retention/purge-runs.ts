// This module removes deleted and expired runs from the log and from Postgres.
import pLimit from 'p-limit';
import { hasCode, tombstoneOf } from '#libs/events';
import { whyFull, type LogRecord, type RecordHeader, type RunLog } from '#libs/log';
import {
  deleteForgottenRuns,
  deleteTombstones,
  eraseRuns,
  forgetErasedTenants,
  markExpired,
  selectExpiredRuns,
  selectForgottenRuns,
  type Store,
  type StoredHead,
} from '#libs/store';

const RUNS_AT_ONCE = 200;
const CONCURRENCY = 16;

export function headerOf({ log_head }: Pick<StoredHead, 'log_head'>): RecordHeader {
  return JSON.parse(log_head) as RecordHeader;
}

/** Leaves nothing of a deleted run in the log but its tombstone. */
export async function purgeFromLog(
  log: RunLog,
  { key, header, position, time }: Omit<LogRecord, 'body'>,
): Promise<void> {
  await log.trimming.saveHead(key, header, time).catch((error: unknown) => {
    // A full log must not hold up the persister. The trim that drops the tombstone's record saves the head again.
    const isFull = whyFull(error) !== undefined || hasCode(error, 'log_full');
    if (position === 0 || !isFull) throw error;
  });
  if (position > 0) await log.editor.dropRecordsBefore(key, position);
  await log.editor.dropBlobs(key);
}

/** Purges the runs whose tombstones are among these records. */
export async function purgeDeleted(log: RunLog, records: LogRecord[]): Promise<void> {
  const tombstones = records.filter(({ header }) => header.state.deleted);
  await pLimit(CONCURRENCY).map(tombstones, (tombstone) => purgeFromLog(log, tombstone));
}

/** Turns runs that are past their tenant's retention, or else `seconds`, into tombstones. Says whether more may be due. */
export async function expireRuns(log: RunLog, store: Store, seconds: number | undefined): Promise<boolean> {
  const now = await log.clock.read();
  const expired = await selectExpiredRuns(store, { now: new Date(now), seconds }, RUNS_AT_ONCE);
  if (expired.length === 0) return false;
  // An ended run takes no writes, so its head can be replaced without going through its subject.
  // The log comes first, so that what is cut short is done again.
  const tombstones = await pLimit(CONCURRENCY).map(expired, async (run) => {
    const { v, write, state } = headerOf(run);
    const header = { v, write, count: 0, state: tombstoneOf(state) };
    await log.trimming.saveHead(run.run_id, header, now);
    return { ...run, log_head: JSON.stringify(header), updated_at: new Date(now) };
  });
  await store.transaction(async (sql) => eraseRuns(sql, await markExpired(sql, tombstones)));
  return expired.length === RUNS_AT_ONCE;
}

/** Forgets tombstones that are as old, which frees their ids. Says whether more may be due. */
export async function forgetTombstones(log: RunLog, store: Store, seconds: number | undefined): Promise<boolean> {
  const retention = { now: new Date(await log.clock.read()), seconds };
  // Postgres comes first, so that a new run of the same id never meets the old row.
  await store.transaction(async (sql) => eraseRuns(sql, await deleteTombstones(sql, retention, RUNS_AT_ONCE)));
  await forgetErasedTenants(store);
  const forgotten = await selectForgottenRuns(store, RUNS_AT_ONCE);
  if (forgotten.length === 0) return false;
  const unused = forgotten.filter(({ reused }) => !reused);
  await pLimit(CONCURRENCY).map(unused, ({ run_id }) => log.editor.dropHead(run_id));
  await deleteForgottenRuns(
    store,
    forgotten.map(({ run_id }) => run_id),
  );
  return forgotten.length === RUNS_AT_ONCE;
}
