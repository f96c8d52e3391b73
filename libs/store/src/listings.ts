// This module numbers runs in the order in which they got their labels, so that a reader can find new matches from a
// cursor. A row with an empty name is no label: it numbers a run's ending, or keeps the number under which a run was
// listed before, which a reader's cursor may hold.
import type { RunKey } from '#libs/events';
import { LOCK_KEY } from './schema.js';
import type { Sql } from './sql.js';

const LISTING_LOCK = `${LOCK_KEY}::integer, 3`;
/** Counted from 2026, which keeps cursors short. */
const MILLISECONDS = `(extract(epoch FROM clock_timestamp() - '2026-01-01Z') * 1000)::bigint`;

/** A run, and the number at which it came to have all of some labels. */
export interface Listing {
  listing: number;
  run_id: RunKey;
}

/** The labels of a run, or those that a reader looks for. Labels mean nothing across tenants. */
export interface TenantLabels {
  tenant: string;
  labels: Record<string, string>;
}

/** Frees the labels that runs have just been given, so that one which a run lost and got back is listed anew. */
export async function retireListings(sql: Sql, gained: { key: RunKey; name: string }[]): Promise<void> {
  if (gained.length === 0) return;
  await sql.query(
    `UPDATE runfeed.run_labels SET name = '', value = listing::text
     WHERE (run_id, name) IN (SELECT * FROM unnest($1::text[], $2::text[]))`,
    [gained.map(({ key }) => key), gained.map(({ name }) => name)],
  );
}

/**
 * Numbers the labels and the endings of these runs that have no number yet.
 * Call it last in a transaction: the lock that makes numbers appear in order is held until the commit. Numbers keep up
 * with the clock, so that one that a reader holds as a cursor is not given out again after Postgres loses commits.
 */
export async function listLabels(sql: Sql, keys: RunKey[]): Promise<void> {
  await sql.query(`SELECT pg_advisory_xact_lock(${LISTING_LOCK})`);
  await sql.query(
    `INSERT INTO runfeed.run_labels (listing, tenant, run_id, name, value) OVERRIDING SYSTEM VALUE
     SELECT (SELECT greatest(max(listing), ${MILLISECONDS}) FROM runfeed.run_labels) + row_number() OVER (ORDER BY created_at, run_id),
            tenant, run_id, key, value
     FROM runfeed.runs,
       LATERAL (SELECT key, value FROM jsonb_each_text(labels)
                UNION ALL SELECT '', 'ended' WHERE status <> 'running' AND labels <> '{}') AS listed
     WHERE run_id = ANY($1)
     ON CONFLICT DO NOTHING`,
    [keys],
  );
}

export async function selectLastListing(sql: Sql): Promise<number> {
  return (await sql.query<{ last: number }>('SELECT coalesce(max(listing), 0) AS last FROM runfeed.run_labels'))[0]!
    .last;
}

/** A number below all that were given out in the last so many milliseconds. */
export async function selectListingBefore(sql: Sql, milliseconds: number): Promise<number> {
  const statement = `SELECT greatest(0, ${MILLISECONDS} - $1) AS listing`;
  return (await sql.query<{ listing: number }>(statement, [Math.ceil(milliseconds)]))[0]!.listing;
}

/** All the labels of each run that was given one in a range of numbers. */
export function selectListedLabels(sql: Sql, after: number, through: number): Promise<TenantLabels[]> {
  return sql.query(
    `SELECT DISTINCT tenant, labels FROM runfeed.runs
     WHERE run_id IN (SELECT run_id FROM runfeed.run_labels WHERE listing > $1 AND listing <= $2 AND name <> '')`,
    [after, through],
  );
}

/** The runs that came to match after a number, in that order. Of those listed up to `floor`, only those running then. */
export function selectListings(
  sql: Sql,
  { tenant, labels }: TenantLabels,
  query: { after: number; floor: number; limit: number },
): Promise<Listing[]> {
  return sql.query(
    `SELECT max(listing) AS listing, run_id
     FROM jsonb_each_text($1) AS wanted
       JOIN runfeed.run_labels l ON (l.name, l.value, l.tenant) = (wanted.key, wanted.value, $5) AND listing > $2
       JOIN runfeed.runs r USING (run_id)
     WHERE r.labels @> $1 AND NOT r.deleted AND (listing > $3 OR r.status = 'running' OR EXISTS (
       SELECT FROM runfeed.run_labels ending
       WHERE (ending.run_id, ending.name, ending.value) = (r.run_id, '', 'ended') AND ending.listing > $3))
     GROUP BY run_id ORDER BY 1 LIMIT $4`,
    [labels, query.after, query.floor, query.limit, tenant],
  );
}

export function resolveListings(sql: Sql, { tenant, labels }: TenantLabels, numbers: number[]): Promise<Listing[]> {
  return sql.query(
    `SELECT listing, run_id FROM runfeed.run_labels JOIN runfeed.runs USING (run_id) WHERE listing = ANY($1) AND runs.tenant = $3 AND (labels @> $2 OR deleted)`,
    [numbers, labels, tenant],
  );
}
