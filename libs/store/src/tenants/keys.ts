// This module reads and writes managed API keys.
import type { Sql } from '../sql.js';

export const KEY_ROLES = ['full', 'publish', 'read'] as const;
export type KeyRole = (typeof KEY_ROLES)[number];

/** What it takes to recognise a key and its tokens. */
export interface StoredKey {
  id: string;
  tenant: string;
  role: KeyRole;
  name: string | null;
  hash: string;
  token_salt: string;
  token_public_key: string;
  /** Unix milliseconds. */
  expires_at: number | null;
}

/** What may be shown of a key. */
export interface KeyRow extends Pick<StoredKey, 'id' | 'tenant' | 'role' | 'name'> {
  created_at: Date;
  expires_at: Date | null;
  last_used_at: Date | null;
}

const COLUMNS = 'id, tenant, role, name, created_at, expires_at, last_used_at';

export async function insertKey(sql: Sql, key: StoredKey): Promise<KeyRow> {
  const expiry = key.expires_at === null ? null : new Date(key.expires_at);
  const [row] = await sql.query<KeyRow>(
    `INSERT INTO runfeed.api_keys (id, tenant, role, name, hash, token_salt, token_public_key, expires_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING ${COLUMNS}`,
    [key.id, key.tenant, key.role, key.name, key.hash, key.token_salt, key.token_public_key, expiry],
  );
  return row!;
}

/** Expired keys count too, since apps hold them in memory until they are revoked. */
export async function countKeys(sql: Sql, tenant: string): Promise<number> {
  const [row] = await sql.query<{ count: number }>(
    'SELECT count(*) FROM runfeed.api_keys WHERE tenant = $1 AND revoked_at IS NULL',
    [tenant],
  );
  return row!.count;
}

/** False if the tenant has none. */
export async function revokeExpiredKeys(sql: Sql, tenant: string): Promise<boolean> {
  const rows = await sql.query(
    `UPDATE runfeed.api_keys SET revoked_at = now()
     WHERE tenant = $1 AND revoked_at IS NULL AND expires_at <= now() RETURNING id`,
    [tenant],
  );
  return rows.length > 0;
}

/** Without `tenant`, those of all tenants. */
export function listKeys(sql: Sql, page: { tenant?: string; after?: string; limit: number }): Promise<KeyRow[]> {
  return sql.query(
    `SELECT ${COLUMNS} FROM runfeed.api_keys
     WHERE ($1::text IS NULL OR tenant = $1) AND id > $2 AND revoked_at IS NULL ORDER BY id LIMIT $3`,
    [page.tenant, page.after ?? '', page.limit],
  );
}

/** The row stays, so that apps learn of it without reading every key again. False if there is no such key. */
export async function revokeKey(sql: Sql, id: string, tenant: string | undefined): Promise<boolean> {
  const rows = await sql.query(
    `UPDATE runfeed.api_keys SET revoked_at = now()
     WHERE id = $1 AND ($2::text IS NULL OR tenant = $2) AND revoked_at IS NULL RETURNING id`,
    [id, tenant],
  );
  return rows.length > 0;
}

/** Takes Unix milliseconds by key id. A locked row is being revoked, or given much the same time by another instance. */
export async function updateLastUses(sql: Sql, uses: Map<string, number>): Promise<void> {
  await sql.query(
    `UPDATE runfeed.api_keys SET last_used_at = greatest(last_used_at, to_timestamp(used.at / 1000))
     FROM unnest($1::text[], $2::float8[]) AS used (key_id, at)
     WHERE id = key_id AND id IN (SELECT id FROM runfeed.api_keys WHERE id = ANY ($1) FOR UPDATE SKIP LOCKED)`,
    [[...uses.keys()], [...uses.values()]],
  );
}
