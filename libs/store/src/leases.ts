// This module lets one process at a time do slow work outside Postgres, without keeping a transaction open.
import { randomUUID } from 'node:crypto';
import type { Sql } from './sql.js';

/** A holder that dies or is paused keeps the others out for this long. */
const EXPIRY = "now() + interval '10 seconds'";
const RENEWAL = 2_000;

/** The first two releases trim a full log under an advisory lock with the same key, so this gives way to them. */
const TAKE = `INSERT INTO runfeed.leases AS lease
  SELECT key, $2::uuid, ${EXPIRY} FROM hashtextextended($1, 0) AS key WHERE pg_try_advisory_xact_lock(key)
  ON CONFLICT (key) DO UPDATE SET holder = excluded.holder, expires_at = excluded.expires_at
  WHERE lease.expires_at < now() RETURNING key`;

/** Does `work` unless another holds the lease, and says whether it did. A holder that was paused may go on without it. */
export async function tryWithLease(store: Sql, name: string, work: () => Promise<void>): Promise<boolean> {
  const holder = randomUUID();
  if ((await store.query(TAKE, [name, holder])).length === 0) return false;
  // If one of these fails, the lease runs out by itself.
  const change = (statement: string): Promise<unknown> =>
    store.query(`${statement} WHERE holder = $1`, [holder]).catch(() => undefined);
  const renewing = setInterval(() => void change(`UPDATE runfeed.leases SET expires_at = ${EXPIRY}`), RENEWAL);
  try {
    await work();
    return true;
  } finally {
    clearInterval(renewing);
    await change('DELETE FROM runfeed.leases');
  }
}
