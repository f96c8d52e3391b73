// This module numbers runs in the order in which they got their labels, so that a reader can find new matches from a
// cursor.
import { LOCK_KEY } from './schema.js';
import type { Sql } from './sql.js';

const LISTING_LOCK = `${LOCK_KEY}::integer, 3`;
/** Counted from 2026, which keeps cursors short. */
const MILLISECONDS = `(extract(epoch FROM clock_timestamp() - '2026-01-01Z') * 1000)::bigint`;

/** A run, and the number at which it came to have all of some labels. */
export interface Listing {
  listing: number;
  run_id: string;
}

/**
 * Call it last in a transaction: the lock that makes numbers appear in order is held until the commit. Numbers keep up
 * with the clock, so that one that a reader holds as a cursor is not given out again after Postgres loses commits.
 */
export async function listLabels(sql: Sql, runIds: string[]): Promise<void> {
  await sql.query(`SELECT pg_advisory_xact_lock(${LISTING_LOCK})`);
  await sql.query(
    `INSERT INTO runfeed.run_labels (listing, run_id, name, value) OVERRIDING SYSTEM VALUE
     SELECT (SELECT greatest(max(listing), ${MILLISECONDS}) FROM runfeed.run_labels) + row_number() OVER (ORDER BY created_at, run_id),
            run_id, key, value
     FROM runfeed.runs, jsonb_each_text(labels) WHERE run_id = ANY($1)
     ON CONFLICT DO NOTHING`,
    [runIds],
  );
}

export async function selectLastListing(sql: Sql): Promise<number> {
  return (await sql.query<{ last: number }>('SELECT coalesce(max(listing), 0) AS last FROM runfeed.run_labels'))[0]!
    .last;
}

/** The labels given in a range of numbers. */
export function selectListedLabels(
  sql: Sql,
  after: number,
  through: number,
): Promise<{ name: string; value: string }[]> {
  return sql.query('SELECT DISTINCT name, value FROM runfeed.run_labels WHERE listing > $1 AND listing <= $2', [
    after,
    through,
  ]);
}

/** The runs that came to match after a number, in that order. Of those listed up to `floor`, only the running ones. */
export function selectListings(
  sql: Sql,
  labels: Record<string, string>,
  query: { after: number; floor: number; limit: number },
): Promise<Listing[]> {
  return sql.query(
    `SELECT max(listing) AS listing, run_id
     FROM jsonb_each_text($1) AS wanted
       JOIN runfeed.run_labels l ON (l.name, l.value) = (wanted.key, wanted.value) AND listing > $2
       JOIN runfeed.runs r USING (run_id)
     WHERE r.labels @> $1 AND NOT r.deleted AND (listing > $3 OR r.status = 'running')
     GROUP BY run_id ORDER BY 1 LIMIT $4`,
    [labels, query.after, query.floor, query.limit],
  );
}

export function resolveListings(sql: Sql, labels: Record<string, string>, numbers: number[]): Promise<Listing[]> {
  return sql.query(
    `SELECT listing, run_id FROM runfeed.run_labels JOIN runfeed.runs USING (run_id) WHERE listing = ANY($1) AND (labels @> $2 OR deleted)`,
    [numbers, labels],
  );
}
