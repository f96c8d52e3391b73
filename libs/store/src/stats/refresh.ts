// This module brings `run_stats` and its rollups up to date. A run's metrics are always computed anew and replace
// the old ones, so taking a run twice changes nothing. Each step ends by indexing for search.
import { tenantOf, type RunKey } from '#libs/events';
import { takeOlderRuns } from '../backfill.js';
import { isolateFaults } from '../isolate-faults.js';
import { listOlderChats } from '../chat-list/changes.js';
import { LOCK_KEY } from '../schema.js';
import { indexDueRuns } from '../search/indexer.js';
import type { Database, Sql } from '../sql.js';
import { countInGroups, groupOf, selectLargeGroups, takeDueGroup } from './groups.js';
import { awaitFirstTokens, postpone, takeQueued } from './queue.js';
import { RollupChanges } from './rollups.js';
import { deleteRunStats, insertRunStats, preferIndexes, selectMembers, type RunStats } from './run-stats.js';
import { computeStats, type ComputedRun } from './compute.js';

const RUNS_AT_ONCE = 1_000;
const STATS_LOCK = 11;
/** Milliseconds until the next try, when another process is doing a step. */
const LOCKED_PAUSE = 1_000;

type OnSetAside = (key: RunKey, error: unknown) => void;

/** Does one step, unless another process is doing one. Gives the milliseconds until the next is due, if one is. */
export function refreshStats(store: Database, onSetAside?: OnSetAside): Promise<number | undefined> {
  return store.transaction(async (sql) => {
    const dueIn = await selectDueIn(sql);
    if (dueIn !== 0) return dueIn;
    if (!(await tryLock(sql))) return LOCKED_PAUSE;
    await preferIndexes(sql);
    if (await rollUpDueGroup(sql)) return 0;
    const { changed, unchanged, wasFull } = await takeQueued(sql, RUNS_AT_ONCE);
    const older = await takeOlderRuns(sql, 'stats_backfill', RUNS_AT_ONCE);
    const keys = [...new Set([...changed, ...older])];
    const computed = await updateStats(sql, keys, onSetAside);
    await awaitFirstTokens(sql, [...unchanged, ...computed.filter(awaitsToken)]);
    const hasMoreToIndex = await indexDueRuns(sql, onSetAside);
    if (await listOlderChats(sql, onSetAside)) return 0;
    // A queue that was not full is left to fill, since small steps cost more for each run.
    return wasFull || older.length > 0 || hasMoreToIndex ? 0 : 1;
  });
}

/** Whether the metrics lack more than the last moments, as they do for a while after an upgrade. */
export async function isCatchingUp(sql: Sql): Promise<boolean> {
  const [row] = await sql.query<{ behind: boolean }>(
    `SELECT EXISTS (SELECT FROM runfeed.stats_backfill)
       OR coalesce((SELECT min(due_at) FROM runfeed.stats_queue) < now() - interval '10 s', false) AS behind`,
  );
  return row!.behind;
}

/** Removes the metrics of deleted runs. It does not wait for a step that is under way, since the runs are queued too. */
export async function eraseStats(sql: Sql, keys: RunKey[]): Promise<void> {
  if (!(await tryLock(sql))) return;
  await sql.query('DELETE FROM runfeed.stats_queue WHERE run_id = ANY($1)', [keys]);
  await replaceStats(sql, keys, []);
}

async function selectDueIn(sql: Sql): Promise<number | undefined> {
  const [row] = await sql.query<{ ms: number | null }>(
    `SELECT extract(epoch FROM least((SELECT min(due_at) FROM runfeed.stats_queue), (SELECT now() FROM runfeed.stats_backfill),
       (SELECT min(due_at) FROM runfeed.search_queue),
       (SELECT now() FROM runfeed.chat_backfill),
       (SELECT now() FROM runfeed.stats_groups WHERE state = 'due' LIMIT 1)) - now())::float8 * 1000 AS ms`,
  );
  return row!.ms === null ? undefined : Math.max(row!.ms, 0);
}

/** Waits for a step that is under way, and keeps others out until the commit. */
export async function lockStats(sql: Sql): Promise<void> {
  await sql.query(`SELECT pg_advisory_xact_lock(${LOCK_KEY}::integer, ${STATS_LOCK})`);
  await preferIndexes(sql);
}

async function tryLock(sql: Sql): Promise<boolean> {
  const statement = `SELECT pg_try_advisory_xact_lock(${LOCK_KEY}::integer, ${STATS_LOCK}) AS locked`;
  return (await sql.query<{ locked: boolean }>(statement))[0]!.locked;
}

/** A run that fails is put off. Gives the metrics of the others. */
function updateStats(sql: Sql, keys: RunKey[], onSetAside?: OnSetAside): Promise<ComputedRun[]> {
  const update = async (some: RunKey[]): Promise<ComputedRun[]> => {
    const computed = await computeStats(sql, some);
    await replaceStats(sql, some, computed);
    return computed;
  };
  return isolateFaults(sql, keys, update, async (key, error) => {
    await postpone(sql, key);
    onSetAside?.(key, error);
  });
}

/** The caller must hold the lock. */
export async function replaceStats(sql: Sql, keys: RunKey[], added: RunStats[]): Promise<void> {
  const removed = await deleteRunStats(sql, keys);
  const tenants = new Set([...removed, ...added].map(({ run_id }) => tenantOf(run_id)));
  const changes = new RollupChanges(await selectLargeGroups(sql, [...tenants]));
  await insertRunStats(sql, added);
  for (const run of removed) changes.add(run, -1);
  for (const run of added) changes.add(run, 1);
  await changes.write(sql);
  await countInGroups(sql, removed, added);
}

function awaitsToken({ status, time_to_first_token_ms }: RunStats): boolean {
  return status === 'running' && time_to_first_token_ms === null;
}

async function rollUpDueGroup(sql: Sql): Promise<boolean> {
  const group = await takeDueGroup(sql);
  if (group === undefined) return false;
  const large = await selectLargeGroups(sql, [group.tenant]);
  const changes = new RollupChanges(new Set([...large].filter((other) => other !== group.key)));
  for (const run of await selectMembers(sql, group.tenant, groupOf(group.key))) changes.regroup(run, large);
  await changes.write(sql);
  return true;
}
