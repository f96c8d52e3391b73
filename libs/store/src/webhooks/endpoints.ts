// This module writes and reads webhook endpoints.
import { isDeepStrictEqual } from 'node:util';
import type { RunKey } from '#libs/events';
import { LOCK_KEY } from '../schema.js';
import type { Sql } from '../sql.js';
import type { Store } from '../store.js';
import { makeRetriesDue } from './replays.js';
import { leaveOldUrl, recheckWaitingRuns } from './endpoint-changes.js';

/** The `tenant` of an endpoint that gets every tenant's runs. No tenant has this id. */
export const ALL_TENANTS = '';

const CREATION_LOCK = `${LOCK_KEY}::integer, 1`;
const OPTIONS = 'url, description, types, preset, run_id, labels, format, include_content, batch, concurrency, sealed';
const ROUTED = 'id, tenant, types, preset, format, run_id, labels, log_start';

/** Where a log stream ended, and the broker's time then. */
export interface LogMark {
  position: number;
  time: number;
}

/** What a user chooses, apart from what is sealed. */
export interface EndpointOptions {
  url: string;
  description: string | null;
  types: string[] | null;
  preset: string | null;
  run_id: RunKey | null;
  labels: Record<string, string>;
  format: 'native' | 'agenticstar' | 'otlp';
  /** Whether the spans of `otlp` hold prompts, answers, and the inputs and outputs of tools. */
  include_content: boolean;
  /** `max_wait` is in seconds. */
  batch: { max_events: number; max_wait: number } | null;
  concurrency: number;
}

export interface NewEndpoint extends EndpointOptions {
  id: string;
  tenant: string;
  sealed: Buffer;
  temporary: boolean;
}

export interface EndpointRow extends NewEndpoint {
  /** By stream. */
  log_start: LogMark[];
  status: 'active' | 'paused' | 'disabled';
  disabled_reason: string | null;
  failing_since: Date | null;
  /** It does not answer, or is being probed. */
  troubled: boolean;
  created_at: Date;
}

export type RoutedEndpoint = Pick<
  EndpointRow,
  'id' | 'tenant' | 'types' | 'preset' | 'format' | 'run_id' | 'labels' | 'log_start'
>;

interface Routing {
  version: string;
  ofRuns: RoutedEndpoint[];
}

/** `markLog` is called under the lock that `selectRouting` waits for. Nothing if the id is taken. */
export function insertEndpoint(
  store: Store,
  endpoint: NewEndpoint,
  markLog: () => Promise<LogMark[]>,
): Promise<EndpointRow | undefined> {
  return store.transaction(async (sql) => {
    await sql.query(`SELECT pg_advisory_xact_lock(${CREATION_LOCK})`);
    const [row] = await sql.query<EndpointRow>(
      `INSERT INTO runfeed.webhook_endpoints (id, tenant, temporary, log_start, ${OPTIONS})
       SELECT id, tenant, temporary, log_start, ${OPTIONS} FROM json_populate_record(NULL::runfeed.webhook_endpoints, $1)
       ON CONFLICT DO NOTHING RETURNING *`,
      [asRecord({ ...endpoint, log_start: await markLog() })],
    );
    return row;
  });
}

/**
 * The endpoints of these runs, and the version of those for any run. Passing through the lock is enough to miss none
 * that is owed a record which the caller already holds: a creation under way is waited for, and a later one marks the
 * log at or after that record.
 */
export async function selectRouting(store: Store, keys: RunKey[]): Promise<Routing> {
  await store.query(`SELECT pg_advisory_xact_lock_shared(${CREATION_LOCK})`);
  const [routing] = await store.query<Routing>(
    `SELECT (SELECT version FROM runfeed.webhook_routing), coalesce(json_agg(e), '[]') AS "ofRuns"
     FROM (SELECT ${ROUTED} FROM runfeed.webhook_endpoints WHERE run_id = ANY($1)) e`,
    [keys],
  );
  return routing!;
}

export function selectEndpointsForAnyRun(sql: Sql): Promise<RoutedEndpoint[]> {
  return sql.query(`SELECT ${ROUTED} FROM runfeed.webhook_endpoints WHERE run_id IS NULL`);
}

/** Of these endpoints, the troubled ones that name no run. */
export async function selectTroubled(sql: Sql, ids: string[]): Promise<Set<string>> {
  const rows = await sql.query<{ id: string }>(
    'SELECT id FROM runfeed.webhook_endpoints WHERE id = ANY($1) AND troubled AND run_id IS NULL',
    [ids],
  );
  return new Set(rows.map(({ id }) => id));
}

/** It waits for creations under way, so an endpoint that it misses starts after all that the log held before the call. */
export async function hasEndpoints(store: Store): Promise<boolean> {
  await store.query(`SELECT pg_advisory_xact_lock_shared(${CREATION_LOCK})`);
  return (await store.query('SELECT FROM runfeed.webhook_endpoints LIMIT 1')).length > 0;
}

/**
 * Oldest first. Temporary ones are left out unless a run is named, or `all` or those with dead letters are asked for.
 * By default, every tenant's.
 */
export function listEndpoints(
  sql: Sql,
  query: { tenants?: string[]; key?: RunKey; all?: boolean; hasDeadLetters?: boolean; after?: string; limit: number },
): Promise<EndpointRow[]> {
  return sql.query(
    `SELECT * FROM runfeed.webhook_endpoints e
     WHERE CASE WHEN $1::text IS NULL THEN $2 OR NOT temporary ELSE run_id = $1 END
       AND ($5::text[] IS NULL OR tenant = ANY($5))
       AND ($6::boolean IS NULL OR $6 = EXISTS (SELECT FROM runfeed.webhook_dead_letters WHERE endpoint_id = e.id))
       AND ($3::text IS NULL OR (created_at, id) > (
         SELECT created_at, id FROM runfeed.webhook_endpoints WHERE id = $3 AND ($5 IS NULL OR tenant = ANY($5))))
     ORDER BY created_at, id LIMIT $4`,
    [
      query.key,
      query.all ?? query.hasDeadLetters ?? false,
      query.after,
      query.limit,
      query.tenants,
      query.hasDeadLetters,
    ],
  );
}

export async function selectEndpoint(sql: Sql, id: string): Promise<EndpointRow | undefined> {
  return (await sql.query<EndpointRow>('SELECT * FROM runfeed.webhook_endpoints WHERE id = $1', [id]))[0];
}

export function updateEndpoint(
  store: Store,
  id: string,
  change: (row: EndpointRow) => Partial<NewEndpoint>,
): Promise<EndpointRow | undefined> {
  return store.transaction(async (sql) => {
    const [row] = await sql.query<EndpointRow>(
      'SELECT * FROM runfeed.webhook_endpoints WHERE id = $1 FOR NO KEY UPDATE',
      [id],
    );
    if (!row) return undefined;
    const [changed] = await sql.query<EndpointRow>(
      `UPDATE runfeed.webhook_endpoints
       SET (${OPTIONS}) = (SELECT ${OPTIONS} FROM json_populate_record(NULL::runfeed.webhook_endpoints, $2))
       WHERE id = $1 RETURNING *`,
      [id, asRecord({ ...row, ...change(row) })],
    );
    return applyToBacklog(sql, row, changed!);
  });
}

/** Ends the waits that a change makes pointless: all that the old URL earned, and those of events now left out. */
async function applyToBacklog(sql: Sql, before: EndpointRow, after: EndpointRow): Promise<EndpointRow | undefined> {
  const differs = (...fields: (keyof EndpointOptions)[]): boolean =>
    fields.some((field) => !isDeepStrictEqual(before[field], after[field]));
  if (differs('run_id', 'labels')) await recheckWaitingRuns(sql, after.id);
  if (differs('url')) await leaveOldUrl(sql, after.id);
  if (differs('url', 'run_id', 'labels', 'types', 'preset', 'format')) await makeRetriesDue(sql, after.id);
  return differs('url') ? setEndpointStatus(sql, after.id, after.status === 'paused' ? 'paused' : 'active') : after;
}

/** Either way it starts with a clean record. */
export async function setEndpointStatus(
  sql: Sql,
  id: string,
  status: 'active' | 'paused',
): Promise<EndpointRow | undefined> {
  const [row] = await sql.query<EndpointRow>(
    `UPDATE runfeed.webhook_endpoints
     SET status = $2, disabled_reason = NULL, failure_streak = 0, failing_since = NULL, blocked_until = NULL
     WHERE id = $1 RETURNING *`,
    [id, status],
  );
  return row;
}

/** Its lanes, dead letters and attempts go with it. False if there was none. */
export async function deleteEndpoint(store: Store, id: string): Promise<boolean> {
  const found = await store.transaction(async (sql) => {
    const rows = await sql.query('SELECT FROM runfeed.webhook_endpoints WHERE id = $1 FOR UPDATE', [id]);
    // In the order that dispatchers lock them; the cascade has none, and could deadlock.
    await sql.query(
      'SELECT FROM runfeed.webhook_lanes WHERE endpoint_id = $1 AND lease IS NOT NULL ORDER BY run_id FOR UPDATE',
      [id],
    );
    await sql.query('DELETE FROM runfeed.webhook_endpoints WHERE id = $1', [id]);
    return rows.length > 0;
  });
  await store.query('DELETE FROM runfeed.webhook_attempts WHERE endpoint_id = $1', [id]);
  return found;
}

function asRecord<Row extends NewEndpoint>(row: Row): string {
  return JSON.stringify({ ...row, sealed: `\\x${row.sealed.toString('hex')}` });
}
