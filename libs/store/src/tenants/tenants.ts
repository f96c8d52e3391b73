// This module reads and writes tenants' settings.
import type { Database, Sql } from '../sql.js';

export interface TenantLimits {
  running_runs?: number;
  bytes_per_day?: number;
  requests_per_second?: number;
}

export interface TenantSettings {
  id: string;
  name: string | null;
  limits: TenantLimits;
  /** Seconds for which a run is kept after it ends. */
  retention: number | null;
  /** `secrets`, and regular expressions. */
  redact: string[];
  /** The tenant is deleted, and its data is not all gone yet. */
  erasing: boolean;
}

export type TenantRow = TenantSettings & { created_at: Date };
export type TenantChange = Partial<Omit<TenantSettings, 'id' | 'erasing'>>;

export const TENANT_SETTINGS = 'id, name, limits, retention, redact, erasing';
const COLUMNS = `${TENANT_SETTINGS}, created_at`;

/** Creates the tenant if it is new, and sets the fields given. Gives nothing for one that is being erased. */
export async function upsertTenant(sql: Sql, id: string, change: TenantChange): Promise<TenantRow | undefined> {
  const [row] = await sql.query<TenantRow>(
    `INSERT INTO runfeed.tenants AS old (id, name, limits, retention, redact)
     SELECT $1, name, coalesce(limits, '{}'), retention, coalesce(redact, '[]')
     FROM jsonb_populate_record(NULL::runfeed.tenants, $2)
     ON CONFLICT (id) DO UPDATE SET (name, limits, retention, redact) =
       (SELECT name, limits, retention, redact FROM jsonb_populate_record(old, $2))
     WHERE NOT old.erasing
     RETURNING ${COLUMNS}`,
    [id, JSON.stringify(change)],
  );
  return row;
}

export async function selectTenant(sql: Sql, id: string): Promise<TenantRow | undefined> {
  return (await sql.query<TenantRow>(`SELECT ${COLUMNS} FROM runfeed.tenants WHERE id = $1`, [id]))[0];
}

export function listTenants(sql: Sql, { after = '', limit }: { after?: string; limit: number }): Promise<TenantRow[]> {
  return sql.query(`SELECT ${COLUMNS} FROM runfeed.tenants WHERE id > $1 ORDER BY id LIMIT $2`, [after, limit]);
}

/** Also revokes its keys. A tenant that has no row may still have data, so it gets one. */
export function markTenantErasing(store: Database, id: string): Promise<TenantRow> {
  return store.transaction(async (sql) => {
    const [row] = await sql.query<TenantRow>(
      `INSERT INTO runfeed.tenants (id, erasing) VALUES ($1, true)
       ON CONFLICT (id) DO UPDATE SET erasing = true RETURNING ${COLUMNS}`,
      [id],
    );
    await sql.query('UPDATE runfeed.api_keys SET revoked_at = now() WHERE tenant = $1 AND revoked_at IS NULL', [id]);
    return row!;
  });
}
