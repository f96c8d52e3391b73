// This module counts the runs of each group: a label, day, hour or minute of one tenant. A small group is quick to read
// run by run, so only a large one gets rollups. Otherwise a label such as a chat's id would need more rollups than runs.
import { DEFAULT_TENANT, tenantOf } from '#libs/events';
import type { Sql } from '../sql.js';
import type { Labels, Period, RunStats } from './run-stats.js';

/**
 * A group becomes large when it has more runs than its limit, and stays so until it has none. One request may read the
 * runs of one small label, of 9 small days or of 9 small hours.
 */
const LIMITS = { label: 5_000, day: 500, shorter: 2_000 };
/** The lengths of rollups, in milliseconds. Every day has them, and a large period has those of the next length. */
export const SPANS = [86_400_000, 3_600_000, 60_000, 1_000] as const;
const SEPARATOR = '\x1f';

export function startOf(time: number, span: number): number {
  return Math.floor(time / span) * span;
}

/** Sets a tenant's groups and rollups apart. The default tenant's have no prefix, and JSON never holds the separator. */
export function withTenant(tenant: string, json: string): string {
  return tenant === DEFAULT_TENANT ? json : tenant + SEPARATOR + json;
}

export function labelKey(tenant: string, name: string, value: string): string {
  return withTenant(tenant, JSON.stringify([name, value]));
}

export function periodKey(tenant: string, time: number, span: number): string {
  return withTenant(tenant, `[${startOf(time, span)},${span}]`);
}

export function groupOf(key: string): Labels | Period {
  const [first, second] = JSON.parse(key.slice(key.indexOf(SEPARATOR) + 1)) as [string, string] | [number, number];
  return typeof first === 'string' ? { [first]: String(second) } : [first, first + Number(second)];
}

export async function selectLargeGroups(sql: Sql, tenants: string[]): Promise<Set<string>> {
  const statement = "SELECT key FROM runfeed.stats_groups WHERE state = 'large' AND tenant = ANY($1)";
  return new Set((await sql.query<{ key: string }>(statement, [tenants])).map(({ key }) => key));
}

export async function countInGroups(sql: Sql, removed: RunStats[], added: RunStats[]): Promise<void> {
  const changes = new Map<string, number>();
  const count = ({ run_id, labels, created_ms }: RunStats, sign: number): void => {
    const tenant = tenantOf(run_id);
    const keys = Object.entries(labels).map(([name, value]) => labelKey(tenant, name, value));
    for (const span of SPANS.slice(0, -1)) keys.push(periodKey(tenant, created_ms, span));
    for (const key of keys) changes.set(key, (changes.get(key) ?? 0) + sign);
  };
  for (const run of removed) count(run, -1);
  for (const run of added) count(run, 1);
  const changed = [...changes].filter(([, runs]) => runs !== 0);
  if (changed.length === 0) return;
  const groups = await sql.query<{ key: string; runs: number; state: string }>(
    `INSERT INTO runfeed.stats_groups AS old (key, runs, tenant)
     SELECT key, runs, runfeed.tenant_of(key) FROM unnest($1::text[], $2::bigint[]) AS given (key, runs)
     ON CONFLICT (key) DO UPDATE SET runs = old.runs + excluded.runs RETURNING key, runs, state`,
    [changed.map(([key]) => key), changed.map(([, runs]) => runs)],
  );
  const due = groups.filter(({ key, runs, state }) => state === 'small' && runs > limitOf(key)).map(({ key }) => key);
  const empty = groups.filter(({ runs }) => runs === 0).map(({ key }) => key);
  if (due.length > 0) await sql.query("UPDATE runfeed.stats_groups SET state = 'due' WHERE key = ANY($1)", [due]);
  if (empty.length > 0) await sql.query('DELETE FROM runfeed.stats_groups WHERE key = ANY($1)', [empty]);
}

function limitOf(key: string): number {
  const group = groupOf(key);
  if (!Array.isArray(group)) return LIMITS.label;
  return group[1] - group[0] === SPANS[0] ? LIMITS.day : LIMITS.shorter;
}

export async function countRunsIn(sql: Sql, key: string): Promise<number> {
  const [group] = await sql.query<{ runs: number }>('SELECT runs FROM runfeed.stats_groups WHERE key = $1', [key]);
  return group?.runs ?? 0;
}

/** Marks one group that is due as large, and gives it. The caller must make its rollups before committing. */
export async function takeDueGroup(sql: Sql): Promise<{ key: string; tenant: string } | undefined> {
  const [row] = await sql.query<{ key: string; tenant: string }>(
    `UPDATE runfeed.stats_groups SET state = 'large'
     WHERE key = (SELECT key FROM runfeed.stats_groups WHERE state = 'due' LIMIT 1) RETURNING key, tenant`,
  );
  return row;
}
