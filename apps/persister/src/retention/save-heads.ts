// This module saves the heads of the runs that a trim removes, also when the store of NATS has no room for them.
import pLimit from 'p-limit';
import { isStoreFull, type RunLog } from '#libs/log';
import {
  eraseRuns,
  markHeadsSaved,
  selectTrimLimits,
  selectUnsavedHeads,
  selectUnsavedHeadsAfter,
  tryWithLease,
  type Sql,
  type Store,
} from '#libs/store';
import { headerOf, purgeFromLog } from './purge-runs.js';

const HEADS_AT_ONCE = 1_000;
const SORTED_AT_ONCE = 10_000;
const CONCURRENCY = 32;

/** Drops what lies before each stream's cut (0 for none), and keeps the head of every run that goes with it. */
export async function cutKeepingHeads(log: RunLog, store: Store, cuts: number[]): Promise<void> {
  if (!(await log.writePause.cuts())) {
    try {
      await saveHeads(log, store, cuts);
      // Postgres may have gone back meanwhile. What one transaction reads is all from the same side of a fail-over.
      const isSafe = await store.transaction(async (sql) => (await isHandled(sql, cuts)) && areHeadsSaved(sql, cuts));
      if (isSafe) await cutStreams(log, cuts);
      return;
    } catch (error) {
      if (!isStoreFull(error)) throw error;
    }
  }
  await tryWithLease(store, `trimming ${log.names.root}`, () => cutFullLog(log, store, cuts));
}

/** Cuts first and saves the heads from Postgres afterwards, with writes paused in between. Safe to repeat. */
async function cutFullLog(log: RunLog, store: Store, cuts: number[]): Promise<void> {
  if (!(await store.transaction((sql) => isHandled(sql, cuts)))) return;
  if (cuts.some((cut) => cut > 0)) await log.writePause.begin(cuts);
  await dropOutdatedHeads(log, store, cuts);
  await cutStreams(log, cuts);
  // These include the cuts of a persister that died halfway.
  const unsaved = await log.writePause.cuts();
  if (!unsaved) return;
  await saveHeads(log, store, unsaved);
  await log.writePause.end(unsaved);
}

/** Between the cut and the saving, a run must have no head rather than an old one, which would pass for its state. */
async function dropOutdatedHeads(log: RunLog, store: Store, cuts: number[]): Promise<void> {
  for (const [stream, cut] of cuts.entries()) {
    if (cut === 0) continue;
    for (
      let after = 0, heads;
      (heads = await selectUnsavedHeadsAfter(store, stream, cut, SORTED_AT_ONCE, after)).length > 0;
    ) {
      await pLimit(CONCURRENCY).map(heads, (head) =>
        log.trimming.dropOutdatedHead(head.run_id, headerOf(head), head.updated_at.getTime()),
      );
      after = heads.at(-1)!.log_position;
    }
  }
}

async function isHandled(sql: Sql, cuts: number[]): Promise<boolean> {
  for (const [stream, cut] of cuts.entries()) {
    if (cut > 0 && (await selectTrimLimits(sql, stream)).some(({ position }) => position < cut - 1)) return false;
  }
  return true;
}

async function areHeadsSaved(sql: Sql, cuts: number[]): Promise<boolean> {
  for (const [stream, cut] of cuts.entries()) {
    if (cut > 0 && (await selectUnsavedHeads(sql, stream, cut, 1)).length > 0) return false;
  }
  return true;
}

async function cutStreams(log: RunLog, cuts: number[]): Promise<void> {
  for (const [stream, cut] of cuts.entries()) if (cut > 0) await log.trimming.cut(stream, cut);
  await log.trimming.dropBlobs();
}

async function saveHeads(log: RunLog, store: Store, cuts: number[]): Promise<void> {
  for (const [stream, cut] of cuts.entries()) {
    if (cut === 0) continue;
    for (let heads; (heads = await selectUnsavedHeads(store, stream, cut, HEADS_AT_ONCE)).length > 0;) {
      await pLimit(CONCURRENCY).map(heads, async (head) => {
        const [key, header, time] = [head.run_id, headerOf(head), head.updated_at.getTime()];
        if (!header.state.deleted) return log.trimming.saveHead(key, header, time);
        // Once more, for an upload or a delivery that was under way when the run was deleted.
        await purgeFromLog(log, { key, header, time, position: 0 });
        await eraseRuns(store, [key]);
      });
      await markHeadsSaved(store, heads);
    }
  }
}
