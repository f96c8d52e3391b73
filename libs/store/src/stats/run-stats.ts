// This module writes and reads the rows of `run_stats`.
import { tenantOf, TOKEN_FIELDS, type RunKey, type RunMetrics, type RunStatus } from '#libs/events';
import type { PricedRun } from '#libs/prices';
import type { Sql } from '../sql.js';

export type Labels = Record<string, string>;
/** In Unix milliseconds. The end is not included. */
export type Period = [start: number, end: number];

export interface RunStats extends RunMetrics {
  run_id: RunKey;
  created_ms: number;
  status: RunStatus;
  labels: Labels;
}

/** A tenant's runs that have all of these labels. */
export interface RunFilter {
  tenant: string;
  labels: Labels;
}

/** What a sum needs of a run. */
export type CountedRun = Omit<RunStats, 'run_id' | 'labels'>;

export const CREATED_MS = 'floor(extract(epoch FROM created_at) * 1000)::bigint AS created_ms';
const COUNTED = `${CREATED_MS}, status, duration_ms, time_to_first_token_ms, models, tools`;
const COLUMNS = `run_id, labels, ${COUNTED}`;

/** Tables that have just been filled have no planner statistics, without which Postgres would scan them whole. */
export async function preferIndexes(sql: Sql): Promise<void> {
  await sql.query('SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0');
}

/** Gives the rows that it deleted. */
export function deleteRunStats(sql: Sql, keys: RunKey[]): Promise<RunStats[]> {
  return sql.query(`DELETE FROM runfeed.run_stats WHERE run_id = ANY($1) RETURNING ${COLUMNS}`, [keys]);
}

export async function insertRunStats(sql: Sql, runs: RunStats[]): Promise<void> {
  const rows = runs.map((run) => {
    const totals = TOKEN_FIELDS.map((field) => [field, run.models.reduce((sum, model) => sum + model[field], 0)]);
    const derived = { tenant: tenantOf(run.run_id), created_at: new Date(run.created_ms) };
    return { ...run, ...Object.fromEntries(totals), ...derived } as object;
  });
  await sql.query('INSERT INTO runfeed.run_stats SELECT * FROM json_populate_recordset(NULL::runfeed.run_stats, $1)', [
    JSON.stringify(rows),
  ]);
}

/** What the cost of each of these runs depends on. A run that is not counted yet is left out. */
export async function selectPricedRuns(sql: Sql, keys: RunKey[]): Promise<Map<RunKey, PricedRun>> {
  const statement = `SELECT run_id, ${CREATED_MS}, models, special_calls FROM runfeed.run_stats WHERE run_id = ANY($1)`;
  const rows = await sql.query<PricedRun & { run_id: RunKey }>(statement, [keys]);
  return new Map(rows.map((row) => [row.run_id, row]));
}

/** The runs that have a label, or that were created in a period. */
export function selectMembers(sql: Sql, tenant: string, group: Labels | Period): Promise<RunStats[]> {
  const select = `SELECT ${COLUMNS} FROM runfeed.run_stats WHERE tenant = $1 AND`;
  if (!Array.isArray(group)) return sql.query(`${select} labels @> $2`, [tenant, JSON.stringify(group)]);
  return sql.query(`${select} created_at >= $2 AND created_at < $3`, [tenant, ...group.map(isoOf)]);
}

/** Finds runs by their time. For periods that hold few runs. */
export function selectByTime(sql: Sql, periods: Period[], { tenant, labels }: RunFilter): Promise<CountedRun[]> {
  // OFFSET 0 and IS TRUE keep the planner from using the index of labels.
  return sql.query(
    `SELECT run.* FROM unnest($1::timestamptz[], $2::timestamptz[]) AS period (since, until), LATERAL (
       SELECT ${COUNTED} FROM runfeed.run_stats
       WHERE tenant = $4 AND created_at >= since AND created_at < until AND (labels @> $3) IS TRUE OFFSET 0
     ) run`,
    [periods.map(([start]) => isoOf(start)), periods.map(([, end]) => isoOf(end)), JSON.stringify(labels), tenant],
  );
}

/** Finds runs by their labels. For labels that few runs have. */
export function selectByLabels(sql: Sql, period: Period, { tenant, labels }: RunFilter): Promise<CountedRun[]> {
  // IS TRUE keeps the planner from using the index of times.
  return sql.query(
    `SELECT ${COUNTED} FROM runfeed.run_stats
     WHERE tenant = $4 AND labels @> $3 AND (created_at >= $1 AND created_at < $2) IS TRUE`,
    [...period.map(isoOf), JSON.stringify(labels), tenant],
  );
}

export function isoOf(time: number): string {
  return new Date(time).toISOString();
}
