// This module tells streams by label, through Postgres, which runs have gained a label or have ended.
import { listLabels, retireListings, type RunProgress, type RunUpdate, type Sql } from '#libs/store';

/** `before` is what Postgres had of the runs. Call it last in a transaction, as `listLabels` asks. */
export async function updateListings(sql: Sql, heads: RunUpdate[], before: Map<string, RunProgress>): Promise<void> {
  const changed: string[] = [];
  const regained: { runId: string; name: string }[] = [];
  for (const { runId, header } of heads) {
    const labels = Object.entries(header.state.options?.labels ?? {});
    const stored = before.get(runId);
    const gained = labels.filter(([name, value]) => stored?.labels[name] !== value);
    const endedWithLabels = labels.length > 0 && header.state.status !== 'running';
    if (gained.length > 0 || endedWithLabels) changed.push(runId);
    // A run that Postgres sees for the first time has no earlier listing.
    if (stored?.log_head) regained.push(...gained.map(([name]) => ({ runId, name })));
  }
  await retireListings(sql, regained);
  if (changed.length > 0) await listLabels(sql, changed);
}
