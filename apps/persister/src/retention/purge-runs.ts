// This module removes deleted and expired runs from the log and from Postgres.
import pLimit from 'p-limit';
import { hasCode, tombstoneOf } from '#libs/events';
import { whyFull, type LogRecord, type RecordHeader, type RunLog } from '#libs/log';
import { deleteTombstones, eraseRuns, lockExpiredRuns, markExpired, type StoredHead, type Store } from '#libs/store';

const RUNS_AT_ONCE = 200;
const CONCURRENCY = 16;

export function headerOf({ log_head }: Pick<StoredHead, 'log_head'>): RecordHeader {
  return JSON.parse(log_head) as RecordHeader;
}

/** Leaves nothing of a deleted run in the log but its tombstone. */
export async function purgeFromLog(
  log: RunLog,
  { runId, header, position, time }: Omit<LogRecord, 'body'>,
): Promise<void> {
  await log.trimming.saveHead(runId, header, time).catch((error: unknown) => {
    // A full log must not hold up the persister. The trim that drops the tombstone's record saves the head again.
    const isFull = whyFull(error) !== undefined || hasCode(error, 'log_full');
    if (position === 0 || !isFull) throw error;
  });
  if (position > 0) await log.editor.dropRecordsBefore(runId, position);
  await log.editor.dropBlobs(runId);
}

/** Turns runs that ended over `retention` seconds ago into tombstones. Says whether more may be due. */
export async function expireRuns(log: RunLog, store: Store, retention: number): Promise<boolean> {
  const now = await log.clock.read();
  return store.transaction(async (sql) => {
    const expired = await lockExpiredRuns(sql, new Date(now - retention * 1000), RUNS_AT_ONCE);
    if (expired.length === 0) return false;
    // An ended run takes no writes, so its head can be replaced without going through its subject.
    const tombstones = await pLimit(CONCURRENCY).map(expired, async (run) => {
      const { v, write, state } = headerOf(run);
      const header = { v, write, count: 0, state: tombstoneOf(state) };
      await log.trimming.saveHead(run.run_id, header, now);
      return { ...run, log_head: JSON.stringify(header), updated_at: new Date(now) };
    });
    await markExpired(sql, tombstones);
    await eraseRuns(
      sql,
      expired.map(({ run_id }) => run_id),
    );
    return expired.length === RUNS_AT_ONCE;
  });
}

/** Forgets tombstones older than `retention` seconds, which frees their ids. Says whether more may be due. */
export async function forgetTombstones(log: RunLog, store: Store, retention: number): Promise<boolean> {
  const now = await log.clock.read();
  // The rows stay locked until the heads are gone, so a new run of the same id waits, and a crash leaves no head behind.
  return store.transaction(async (sql) => {
    const runIds = await deleteTombstones(sql, new Date(now - retention * 1000), RUNS_AT_ONCE);
    await eraseRuns(sql, runIds);
    await pLimit(CONCURRENCY).map(runIds, (runId) => log.editor.dropHead(runId));
    return runIds.length === RUNS_AT_ONCE;
  });
}
