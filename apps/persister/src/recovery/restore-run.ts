// This module repairs one run in a log that has lost records which Postgres has.
import { setTimeout as sleep } from 'node:timers/promises';
import { keyText, type RunKey } from '#libs/events';
import { UnreadableRecord, type LogRecord, type RunLog, type RunTail } from '#libs/log';
import { insertSetAside, moveHead, selectHead, tryWithLease, type Store, type StoredHead } from '#libs/store';
import { headerOf, purgeFromLog } from '../retention/purge-runs.js';

const LEASE_PAUSE = 50;
const REASON = 'The log was rolled back, and gave these events sequences that Postgres already had for others.';

/** Asked of the very tail that is then replaced, since a former leader of a cluster may give an old one. */
export type NeedsRestoring = (stored: StoredHead, tail: RunTail) => Promise<boolean>;

/** Whether the log has lost something of a run that Postgres has. Read the row first: the log only moves on. */
export async function isBehind(log: RunLog, stored: StoredHead, tail?: RunTail): Promise<boolean> {
  const { head } = tail ?? (await log.tail(stored.run_id));
  // While a full log is trimmed, a run is gone from it until its head is saved.
  if (!head) return !(await log.writePause.cuts()) && !(await log.head(stored.run_id));
  const { state } = headerOf(stored);
  if (head.header.state.deleted) return false;
  if (state.deleted || head.header.state.sequence < state.sequence) return true;
  return head.position > 0 && head.position < stored.log_position;
}

/** Whether the log still has this very write at its position. */
export async function logHasWrite(log: RunLog, key: RunKey, position: number, write: string): Promise<boolean> {
  for await (const record of log.records(key, position, position)) return record.header.write === write;
  return false;
}

/**
 * Makes the log continue a run where Postgres has it, if `isNeeded` says so when it is this persister's turn. What was written
 * to the rolled-back run meanwhile is set aside. Gives the number of such events.
 */
export async function restoreRun(log: RunLog, store: Store, key: RunKey, isNeeded: NeedsRestoring): Promise<number> {
  let setAside = 0;
  const restore = async (): Promise<void> => {
    const stored = await selectHead(store, key);
    if (stored) setAside = await putHeadBack(log, store, stored, isNeeded);
  };
  while (!(await tryWithLease(store, `restoring ${log.names.root} ${keyText(key)}`, restore))) await sleep(LEASE_PAUSE);
  return setAside;
}

async function putHeadBack(log: RunLog, store: Store, stored: StoredHead, isNeeded: NeedsRestoring): Promise<number> {
  const [key, header, storedAt] = [stored.run_id, headerOf(stored), stored.updated_at.getTime()];
  let setAside = 0;
  for (let seen = 0; ;) {
    const tail = await log.tail(key);
    const { position: last, head } = tail;
    // Whoever deleted the run meanwhile has the last word.
    if (head?.header.state.deleted) return 0;
    if (!(await isNeeded(stored, tail))) return setAside;
    for await (const record of log.records(key, seen + 1, last)) {
      if (record.time <= storedAt || record.header.write === header.write || record.header.count === 0) continue;
      setAside += record.header.count;
      if (!header.state.deleted) await setRecordAside(log, store, record);
    }
    seen = last;
    const place = last === 0 ? { position: 0, time: storedAt } : await log.editor.replaceState(key, header, last);
    if (!place) continue;
    if (header.state.deleted) await purgeFromLog(log, { key, header, ...place });
    else if (last === 0) await log.trimming.saveHead(key, header, storedAt);
    else await log.editor.dropRecordsBefore(key, place.position);
    await moveHead(store, stored, log.streamOf(key), place.position, place.time);
    return setAside;
  }
}

async function setRecordAside(log: RunLog, store: Store, record: LogRecord): Promise<void> {
  const { key, position, time, header } = record;
  const lines = await log.eventsOf(record).then(
    (events) => events.map(({ text }) => text),
    (error: unknown) => (error instanceof UnreadableRecord ? [record.body.toString()] : Promise.reject(error)),
  );
  const data = Buffer.from([JSON.stringify(header), ...lines].join('\n'));
  await insertSetAside(store, log.streamOf(key), { key, position, time, reason: REASON, data });
}
