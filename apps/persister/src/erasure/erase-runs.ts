// This module takes an erasure a step further. It only writes tombstones, as `DELETE /v1/runs/{id}` does, and the
// persister removes the rest when it comes to them. Every step is safe to repeat.
import pLimit from 'p-limit';
import { draftFromJson, idOf, type RunKey } from '#libs/events';
import type { RunLog } from '#libs/log';
import {
  deleteErasure,
  keepUsage,
  selectErasableRuns,
  selectPositions,
  type ErasableRun,
  type Erasure,
  type LogMark,
  type Store,
} from '#libs/store';

export const RUNS_AT_ONCE = 1_000;
const CONCURRENCY = 16;

export async function eraseByLabels(log: RunLog, store: Store, erasure: Erasure): Promise<void> {
  // Asked first, so that finding no run means that none is on its way to Postgres either.
  if (!(await isStoredThrough(log, store, erasure.log_end))) return;
  const runs = await selectErasableRuns(store, erasure, RUNS_AT_ONCE);
  if (runs.length === 0) return deleteErasure(store, erasure.id);
  if (!erasure.keep_usage) return deleteRuns(log, runs);
  // Only an ended run's usage is whole in Postgres, so a running one is cancelled here and deleted in a later step.
  const running = runs.filter(({ status }) => status === 'running');
  const ended = runs.filter(({ status }) => status !== 'running');
  await pLimit(CONCURRENCY).map(running, ({ run_id }) => cancel(log, run_id));
  await keepUsage(
    store,
    ended.map(({ run_id }) => run_id),
  );
  await deleteRuns(log, ended);
}

export async function deleteRuns(log: RunLog, runs: ErasableRun[]): Promise<void> {
  await pLimit(CONCURRENCY).map(runs, ({ run_id }) =>
    log.append(run_id, { events: [], delete: true, guard: (run) => run !== undefined && !run.state.deleted }),
  );
}

/** Whether Postgres has all that the log held at these marks. */
export async function isStoredThrough(log: RunLog, store: Store, marks: LogMark[]): Promise<boolean> {
  const [ends, stored] = await Promise.all([log.ends(), selectPositions(store, 'persister')]);
  // A log that was replaced may end before the mark.
  return ends.every(
    ({ position }, stream) => (stored.get(stream)?.position ?? 0) >= Math.min(position, marks[stream]?.position ?? 0),
  );
}

async function cancel(log: RunLog, key: RunKey): Promise<void> {
  await log.append(key, {
    events: [draftFromJson(idOf(key), { type: 'run.cancelled', data: { reason: 'The run is being erased.' } })],
    guard: (run) => run?.state.status === 'running',
  });
}
