// This module erases all that a tenant has. The tenant's row goes last, so an erasure that is cut short begins again.
import type { RunLog } from '#libs/log';
import {
  deleteEndpoint,
  deleteErasedTenant,
  eraseTenantStats,
  listEndpoints,
  selectErasableRuns,
  type LogMark,
  type Store,
} from '#libs/store';
import { deleteRuns, isStoredThrough, RUNS_AT_ONCE } from './erase-runs.js';

/** Milliseconds for which an app may still take the tenant's keys, since it has them in memory. */
const KEYS_LAST = 3_000;
const ENDPOINTS_AT_ONCE = 200;

export class TenantErasure {
  private readonly began = performance.now();
  /** Where the log ended once the tenant's keys had stopped working. */
  private lastWrites: LogMark[] | undefined;

  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
    private readonly tenant: string,
  ) {}

  async step(): Promise<void> {
    const { log, store, tenant } = this;
    if (performance.now() - this.began >= KEYS_LAST) this.lastWrites ??= await log.ends();
    const isAllStored = this.lastWrites !== undefined && (await isStoredThrough(log, store, this.lastWrites));

    const endpoints = await listEndpoints(store, { tenants: [tenant], all: true, limit: ENDPOINTS_AT_ONCE });
    for (const { id } of endpoints) await deleteEndpoint(store, id);
    const runs = await selectErasableRuns(store, { tenant }, RUNS_AT_ONCE);
    await deleteRuns(log, runs);
    if (!isAllStored || endpoints.length > 0 || runs.length > 0) return;
    if (await eraseTenantStats(store, tenant, RUNS_AT_ONCE)) return;
    await deleteErasedTenant(store, tenant, new Date(await log.clock.read()));
  }
}
