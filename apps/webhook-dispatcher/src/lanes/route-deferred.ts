// This module copies what route-batch.ts deferred for troubled endpoints to their lanes.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, type RunKey } from '#libs/events';
import type { RunLog } from '#libs/log';
import { storeOrSplit, type SetAsideMessages } from '#libs/runtime';
import {
  deleteDeferredTargets,
  insertSetAside,
  isTimeout,
  lockDeferredTargets,
  raiseLaneTargets,
  recheckLanes,
  selectDeferredRuns,
  selectDeferredTargets,
  type LaneTarget,
  type Store,
} from '#libs/store';
import { merge, rewoundLanes, type Owed } from './route-batch.js';

const RUNS_AT_ONCE = 1_000;
/** It rests this many times as long as it works, which leaves the time to healthy endpoints. */
const REST = 4;

/** Takes a run at a time, so that each transaction is short. */
export async function routeDeferred(
  log: RunLog,
  store: Store,
  setAside: SetAsideMessages,
  signal: AbortSignal,
): Promise<void> {
  for (const key of await selectDeferredRuns(store, RUNS_AT_ONCE)) {
    if (signal.aborted) return;
    const started = performance.now();
    await routeRun(log, store, setAside, key);
    await sleep((performance.now() - started) * REST, undefined, { ref: false });
  }
}

/** The deferred rows go last, so a pass that is cut short is done again. */
async function routeRun(log: RunLog, store: Store, setAside: SetAsideMessages, key: RunKey): Promise<void> {
  const rows = await selectDeferredTargets(store, key);
  const positions = rows.flatMap((row) => row.positions);
  const owed = new Map<string, Owed>();
  for (const { run_id, cursor, target, starts } of rows) {
    for (const [endpoint_id, start] of Object.entries(starts))
      merge(owed, { lane: { endpoint_id, run_id, cursor, target }, start });
  }
  if (owed.size === 0) return;

  const refused: LaneTarget[] = [];
  let reason = '';
  await storeOrSplit([...owed.values()], {
    store: async (part) => {
      const lanes = await rewoundLanes(log, store, part);
      await store.transaction(async (sql) => {
        const changed = await lockDeferredTargets(sql, positions);
        await raiseLaneTargets(sql, lanes);
        await recheckLanes(sql, changed);
      });
    },
    halvesOf: (part) => (part.length > 1 ? [part.slice(0, part.length >> 1), part.slice(part.length >> 1)] : undefined),
    setAside: (part, error) => {
      if (isTimeout(error)) throw error;
      refused.push(part[0]!.lane);
      reason = `Its webhooks could not be queued: ${messageOf(error)}`;
    },
  });
  if (refused.length === 0) return void (await deleteDeferredTargets(store, positions));

  const stream = log.streamOf(key);
  const data = Buffer.from(JSON.stringify(refused));
  // No log message is at fault, so the deferred row's position stands in for one.
  const message = { position: Number(positions[0]), time: log.clock.now(), key, reason, data };
  const isFirst = await store.transaction(async (sql) => {
    const deleted = await deleteDeferredTargets(sql, positions);
    if (deleted) await insertSetAside(sql, stream, message);
    return deleted;
  });
  if (isFirst) setAside.report(stream, [message]);
}
