// This module holds the queries that erase deleted and expired runs.
import type { RunKey } from '#libs/events';
import type { StoredHead } from './run-heads.js';
import type { Sql } from './sql.js';
import { eraseStats } from './stats/refresh.js';

const TABLES_BY_RUN = [
  'events',
  'deltas',
  'run_labels',
  'set_aside',
  'tool_approvals',
  'webhook_deferred_targets',
  'webhook_lanes',
  'webhook_dead_letters',
  'webhook_attempts',
];

/** Deletes all that Postgres has of these runs but their rows in `runs`. */
export async function eraseRuns(sql: Sql, keys: RunKey[]): Promise<void> {
  if (keys.length === 0) return;
  await sql.query(
    `WITH own AS (DELETE FROM runfeed.webhook_endpoints WHERE temporary AND run_id = ANY($1) RETURNING id)
     DELETE FROM runfeed.webhook_attempts WHERE endpoint_id = ANY(ARRAY(SELECT id FROM own))`,
    [keys],
  );
  for (const table of TABLES_BY_RUN) await sql.query(`DELETE FROM runfeed.${table} WHERE run_id = ANY($1)`, [keys]);
  await eraseStats(sql, keys);
}

/** `seconds` is for the tenants that have no retention of their own. Without it, their runs are kept. */
export interface Retention {
  now: Date;
  seconds: number | undefined;
}

/** The runs that meet `condition`, have left the log, and ended longer than $2 seconds, or their tenant's retention, before $1. */
function pastRetention(condition: string): string {
  const select = `SELECT run_id, log_position, log_head, updated_at FROM runfeed.runs WHERE ${condition} AND NOT in_log`;
  // A retention may reach further back than a timestamp can.
  const endedOver = (seconds: string): string =>
    `ended_at < $1::timestamptz - least(${seconds}, 1e11) * interval '1 s'`;
  return `${select} AND $2::float8 IS NOT NULL AND ${endedOver('$2')}
            AND tenant NOT IN (SELECT id FROM runfeed.tenants WHERE retention IS NOT NULL)
          UNION ALL
          SELECT run.* FROM runfeed.tenants own, LATERAL (${select} AND tenant = own.id AND ${endedOver('retention')} OFFSET 0) run
          WHERE retention IS NOT NULL`;
}

/** Runs that are past their retention and are owed to no webhook. */
export function selectExpiredRuns(sql: Sql, { now, seconds }: Retention, limit: number): Promise<StoredHead[]> {
  return sql.query(
    `SELECT * FROM (${pastRetention('NOT deleted')}) expired
     WHERE run_id NOT IN (SELECT run_id FROM runfeed.webhook_lanes WHERE owed)
       AND run_id NOT IN (SELECT run_id FROM runfeed.webhook_deferred_targets)
     LIMIT $3`,
    [now, seconds, limit],
  );
}

/** For runs that are out of the log, whose tombstones the persister will therefore not come across. Gives those changed. */
export async function markExpired(sql: Sql, tombstones: StoredHead[]): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    `UPDATE runfeed.runs SET deleted = true, labels = '{}', options = '{}', log_head = head, updated_at = time, ended_at = time
     FROM unnest($1::text[], $2::text[], $3::timestamptz[]) AS given (id, head, time)
     WHERE run_id = id AND NOT deleted AND NOT in_log RETURNING run_id`,
    [
      tombstones.map(({ run_id }) => run_id),
      tombstones.map(({ log_head }) => log_head),
      tombstones.map(({ updated_at }) => updated_at),
    ],
  );
  return rows.map(({ run_id }) => run_id);
}

/** Moves tombstones that are past their retention, or of an erased tenant, to `forgotten_runs`, and gives their keys. */
export async function deleteTombstones(sql: Sql, { now, seconds }: Retention, limit: number): Promise<RunKey[]> {
  const rows = await sql.query<{ run_id: RunKey }>(
    `WITH due AS (
       SELECT run_id FROM (${pastRetention('deleted')}) expired
       UNION ALL
       SELECT run.* FROM runfeed.erased_tenants erased, LATERAL (
         SELECT run_id FROM runfeed.runs WHERE tenant = erased.id AND deleted AND ended_at < erased_at AND NOT in_log OFFSET 0) run
       LIMIT $3
     ), gone AS (
       DELETE FROM runfeed.runs WHERE run_id = ANY(ARRAY(
         SELECT run_id FROM runfeed.runs WHERE run_id = ANY(ARRAY(SELECT run_id FROM due)) AND deleted AND NOT in_log
         FOR UPDATE SKIP LOCKED))
       RETURNING run_id
     ), noted AS (INSERT INTO runfeed.forgotten_runs SELECT run_id FROM gone ON CONFLICT DO NOTHING)
     SELECT run_id FROM gone`,
    [now, seconds, limit],
  );
  return rows.map(({ run_id }) => run_id);
}

/** Runs whose tombstones may still be in the log. `reused` says that a new run has taken the id. */
export function selectForgottenRuns(sql: Sql, limit: number): Promise<{ run_id: RunKey; reused: boolean }[]> {
  return sql.query(
    `SELECT run_id, EXISTS (SELECT FROM runfeed.runs WHERE run_id = forgotten.run_id) AS reused
     FROM runfeed.forgotten_runs forgotten LIMIT $1`,
    [limit],
  );
}

export async function deleteForgottenRuns(sql: Sql, keys: RunKey[]): Promise<void> {
  await sql.query('DELETE FROM runfeed.forgotten_runs WHERE run_id = ANY($1)', [keys]);
}
