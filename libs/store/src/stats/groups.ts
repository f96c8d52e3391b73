// This module counts the runs of each group: a label, or a day, hour or minute. A small group is quick to read run by
// run, so only a large one gets rollups. Otherwise a label such as a chat's id would need more rollups than it has runs.
import type { Sql } from '../sql.js';
import type { Labels, Period, RunStats } from './run-stats.js';

/**
 * A group becomes large when it has more runs than its limit, and stays so until it has none. One request may read the
 * runs of one small label, of 9 small days or of 9 small hours.
 */
const LIMITS = { label: 5_000, day: 500, shorter: 2_000 };
/** The lengths of rollups, in milliseconds. Every day has them, and a large period has those of the next length. */
export const SPANS = [86_400_000, 3_600_000, 60_000, 1_000] as const;

export function startOf(time: number, span: number): number {
  return Math.floor(time / span) * span;
}

export function labelKey(name: string, value: string): string {
  return JSON.stringify([name, value]);
}

export function periodKey(time: number, span: number): string {
  return `[${startOf(time, span)},${span}]`;
}

export function groupOf(key: string): Labels | Period {
  const [first, second] = JSON.parse(key) as [string, string] | [number, number];
  return typeof first === 'string' ? { [first]: String(second) } : [first, first + Number(second)];
}

export async function selectLargeGroups(sql: Sql): Promise<Set<string>> {
  const rows = await sql.query<{ key: string }>("SELECT key FROM runfeed.stats_groups WHERE state = 'large'");
  return new Set(rows.map(({ key }) => key));
}

export async function countInGroups(sql: Sql, removed: RunStats[], added: RunStats[]): Promise<void> {
  const changes = new Map<string, number>();
  const count = ({ labels, created_ms }: RunStats, sign: number): void => {
    const keys = Object.entries(labels).map(([name, value]) => labelKey(name, value));
    for (const span of SPANS.slice(0, -1)) keys.push(periodKey(created_ms, span));
    for (const key of keys) changes.set(key, (changes.get(key) ?? 0) + sign);
  };
  for (const run of removed) count(run, -1);
  for (const run of added) count(run, 1);
  const changed = [...changes].filter(([, runs]) => runs !== 0);
  if (changed.length === 0) return;
  const groups = await sql.query<{ key: string; runs: number; state: string }>(
    `INSERT INTO runfeed.stats_groups AS old (key, runs) SELECT * FROM unnest($1::text[], $2::bigint[])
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

/** Marks one group that is due as large, and gives its key. The caller must make its rollups before committing. */
export async function takeDueGroup(sql: Sql): Promise<string | undefined> {
  const [row] = await sql.query<{ key: string }>(
    `UPDATE runfeed.stats_groups SET state = 'large'
     WHERE key = (SELECT key FROM runfeed.stats_groups WHERE state = 'due' LIMIT 1) RETURNING key`,
  );
  return row?.key;
}
