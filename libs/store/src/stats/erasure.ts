// This module keeps or removes the metrics of runs that are being erased.
import { randomUUID } from 'node:crypto';
import { runKey, tenantOf, type RunKey } from '#libs/events';
import type { Database } from '../sql.js';
import { computeStats } from './compute.js';
import { lockStats, replaceStats } from './refresh.js';

/**
 * Moves the metrics of ended runs to rows that have no labels and belong to no run, so that they outlast the runs.
 * Doing it again changes nothing, since `computeStats` leaves out a run whose usage was kept.
 */
export async function keepUsage(store: Database, keys: RunKey[]): Promise<void> {
  if (keys.length === 0) return;
  await store.transaction(async (sql) => {
    await lockStats(sql);
    // The lock keeps a deletion from removing the events while they are read.
    await sql.query('SELECT FROM runfeed.runs WHERE run_id = ANY($1) ORDER BY run_id FOR UPDATE', [keys]);
    const kept = (await computeStats(sql, keys)).map((run) => ({
      ...run,
      run_id: runKey(tenantOf(run.run_id), `erased_${randomUUID()}`),
      labels: {},
    }));
    // Marked first, so that the trigger `erase_search` takes the runs' words along with their metrics.
    await sql.query('UPDATE runfeed.runs SET usage_kept = true WHERE run_id = ANY($1)', [keys]);
    await replaceStats(sql, keys, kept);
  });
}

/** Removes up to `limit` of a tenant's rows, the kept ones too, and says whether there were any. */
export function eraseTenantStats(store: Database, tenant: string, limit: number): Promise<boolean> {
  return store.transaction(async (sql) => {
    await lockStats(sql);
    const rows = await sql.query<{ run_id: RunKey }>(
      'SELECT run_id FROM runfeed.run_stats WHERE tenant = $1 LIMIT $2',
      [tenant, limit],
    );
    const keys = rows.map(({ run_id }) => run_id);
    await replaceStats(sql, keys, []);
    return keys.length > 0;
  });
}
