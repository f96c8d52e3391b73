// This module reads what has changed among tenants and keys since a revision.
import type { Sql } from '../sql.js';
import type { StoredKey } from './keys.js';
import { TENANT_SETTINGS, type TenantSettings } from './tenants.js';

export interface TenantChanges {
  revision: number;
  /** Whether these are all there are. That is how a removed row, or a database restored from a backup, is told. */
  complete: boolean;
  tenants: TenantSettings[];
  keys: (StoredKey & { revoked: boolean })[];
}

/** `since` is -1 for everything. It is one statement, so that the revision and the rows are of one moment. */
export async function selectTenantChanges(sql: Sql, since: number, withKeys: boolean): Promise<TenantChanges> {
  const [changes] = await sql.query<TenantChanges>(
    `SELECT latest.revision, after = -1 AS complete,
       (SELECT coalesce(json_agg(tenant), '[]') FROM (
          SELECT ${TENANT_SETTINGS} FROM runfeed.tenants WHERE revision > after) AS tenant
        WHERE latest.revision <> after) AS tenants,
       (SELECT coalesce(json_agg(key), '[]') FROM (
          SELECT id, tenant, role, name, hash, token_salt, token_public_key, revoked_at IS NOT NULL AS revoked,
                 (extract(epoch FROM expires_at) * 1000)::bigint AS expires_at
          FROM runfeed.api_keys WHERE revision > after AND (after >= 0 OR revoked_at IS NULL)) AS key
        WHERE $2 AND latest.revision <> after) AS keys
     FROM runfeed.tenant_revision AS latest,
       LATERAL (SELECT CASE WHEN $1::bigint BETWEEN last_removal AND revision THEN $1 ELSE -1 END AS after) AS known`,
    [since, withKeys],
  );
  return changes!;
}
