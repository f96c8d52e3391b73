// This module stores requests to erase runs by label, and finds what an erasure has yet to delete.
import type { RunKey, RunStatus } from '#libs/events';
import type { Sql } from './sql.js';
import type { LogMark } from './webhooks/index.js';

export interface Erasure {
  id: number;
  tenant: string;
  labels: Record<string, string>;
  keep_usage: boolean;
  /** By stream, where the log ended when the erasure was asked for. */
  log_end: LogMark[];
}

export interface ErasableRun {
  run_id: RunKey;
  status: RunStatus;
}

export async function insertErasure(
  sql: Sql,
  { tenant, labels, keep_usage, log_end }: Omit<Erasure, 'id'>,
): Promise<void> {
  await sql.query('INSERT INTO runfeed.erasures (tenant, labels, keep_usage, log_end) VALUES ($1, $2, $3, $4)', [
    tenant,
    JSON.stringify(labels),
    keep_usage,
    JSON.stringify(log_end),
  ]);
}

export async function hasErasures(sql: Sql): Promise<boolean> {
  const statement = 'SELECT FROM runfeed.erasures UNION ALL SELECT FROM runfeed.tenants WHERE erasing LIMIT 1';
  return (await sql.query(statement)).length > 0;
}

/** Every tenant's oldest comes before any tenant's second. */
export function selectErasures(sql: Sql, limit: number): Promise<Erasure[]> {
  return sql.query(
    'SELECT * FROM runfeed.erasures ORDER BY row_number() OVER (PARTITION BY tenant ORDER BY id), id LIMIT $1',
    [limit],
  );
}

export async function deleteErasure(sql: Sql, id: number): Promise<void> {
  await sql.query('DELETE FROM runfeed.erasures WHERE id = $1', [id]);
}

/** Runs that are not deleted yet. With `log_end`, only those that had begun by then, by their own stream's clock. */
export function selectErasableRuns(
  sql: Sql,
  { tenant, labels = {}, log_end = [] }: Pick<Erasure, 'tenant'> & Partial<Erasure>,
  limit: number,
): Promise<ErasableRun[]> {
  return sql.query(
    `SELECT run_id, status FROM runfeed.runs
     WHERE tenant = $1 AND NOT deleted AND ($2::jsonb = '{}' OR labels @> $2)
       AND (first_logged_at > ($3::timestamptz[])[log_stream + 1]) IS NOT TRUE
     LIMIT $4`,
    [tenant, JSON.stringify(labels), log_end.map(({ time }) => new Date(time)), limit],
  );
}

export async function selectErasingTenants(sql: Sql, limit: number): Promise<string[]> {
  const rows = await sql.query<{ id: string }>('SELECT id FROM runfeed.tenants WHERE erasing ORDER BY id LIMIT $1', [
    limit,
  ]);
  return rows.map(({ id }) => id);
}

/** The last step of a tenant's erasure, which takes its keys too. Its tombstones are left to `deleteTombstones`. */
export async function deleteErasedTenant(sql: Sql, tenant: string, now: Date): Promise<void> {
  await sql.query(
    `WITH gone AS (DELETE FROM runfeed.tenants WHERE id = $1 AND erasing RETURNING id)
     INSERT INTO runfeed.erased_tenants SELECT id, $2 FROM gone ON CONFLICT (id) DO UPDATE SET erased_at = $2`,
    [tenant, now],
  );
}

/** Forgets the erased tenants whose tombstones are all gone. */
export async function forgetErasedTenants(sql: Sql): Promise<void> {
  await sql.query(
    `DELETE FROM runfeed.erased_tenants erased WHERE NOT EXISTS (
       SELECT FROM runfeed.runs WHERE tenant = erased.id AND deleted AND ended_at < erased_at)`,
  );
}
