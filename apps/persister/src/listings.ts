// This module tells streams by label, through Postgres, which runs have gained a label or have ended.
import type { RunKey } from '#libs/events';
import { listLabels, retireListings, type RunProgress, type RunUpdate, type Sql } from '#libs/store';

/** `before` is what Postgres had of the runs. Call it last in a transaction, as `listLabels` asks. */
export async function updateListings(sql: Sql, heads: RunUpdate[], before: Map<RunKey, RunProgress>): Promise<void> {
  const changed: RunKey[] = [];
  const regained: { key: RunKey; name: string }[] = [];
  for (const { key, header } of heads) {
    const labels = Object.entries(header.state.options?.labels ?? {});
    const stored = before.get(key);
    const gained = labels.filter(([name, value]) => stored?.labels[name] !== value);
    const endedWithLabels = labels.length > 0 && header.state.status !== 'running';
    if (gained.length > 0 || endedWithLabels) changed.push(key);
    // A run that Postgres sees for the first time has no earlier listing.
    if (stored?.log_head) regained.push(...gained.map(([name]) => ({ key, name })));
  }
  await retireListings(sql, regained);
  if (changed.length > 0) await listLabels(sql, changed);
}
