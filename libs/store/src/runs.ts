// This module writes and reads the `runs` table, which has each run's state and how far it is stored.
import {
  waitingOf,
  waitingUntil,
  type RunKey,
  type RunOptions,
  type RunState,
  type RunStatus,
  type Waiting,
} from '#libs/events';
import type { Sql } from './sql.js';

export interface RunRow {
  run_id: RunKey;
  status: RunStatus;
  waiting: Waiting | null;
  last_sequence: number;
  labels: Record<string, string>;
  options: Omit<RunOptions, 'labels'>;
  created_at: Date;
  updated_at: Date;
  ended_at: Date | null;
  deleted: boolean;
}

/** How far a run is stored. */
export interface RunProgress {
  run_id: RunKey;
  last_sequence: number;
  log_position: number;
  log_head: string | null;
  labels: Record<string, string>;
  updated_at: Date;
  deleted: boolean;
}

/** A run as of one log record. */
export interface RunUpdate {
  key: RunKey;
  position: number;
  time: number;
  header: { state: RunState };
}

// A persister of an older release ends a run without clearing `waiting`.
export const COLUMNS = `run_id, status, CASE WHEN status = 'running' THEN waiting END AS waiting, last_sequence, labels, options,
  created_at, updated_at, ended_at, deleted`;

/** Creates the rows that are missing and locks them all, in one order so that persisters cannot deadlock. */
export async function lockRuns(sql: Sql, runs: RunUpdate[]): Promise<Map<RunKey, RunProgress>> {
  const keys = runs.map(({ key }) => key);
  await sql.query(
    `INSERT INTO runfeed.runs (run_id, tenant, created_at, first_logged_at, updated_at)
     SELECT run_id, runfeed.tenant_of(run_id), created_at, to_timestamp(ms / 1000.0), 'epoch'
     FROM unnest($1::text[], $2::timestamptz[], $3::bigint[]) AS given (run_id, created_at, ms)
     ORDER BY run_id COLLATE "C"
     ON CONFLICT (run_id) DO UPDATE SET run_id = excluded.run_id WHERE false`,
    [keys, runs.map(({ header }) => header.state.created_at), runs.map(({ time }) => time)],
  );
  return selectProgress(sql, keys);
}

export async function selectProgress(sql: Sql, keys: RunKey[]): Promise<Map<RunKey, RunProgress>> {
  const rows = await sql.query<RunProgress>(
    'SELECT run_id, last_sequence, log_position, log_head, labels, updated_at, deleted FROM runfeed.runs WHERE run_id = ANY($1)',
    [keys],
  );
  return new Map(rows.map((row) => [row.run_id, row]));
}

/** Position 0 is the heads stream. */
export async function updateRuns(sql: Sql, stream: number, runs: RunUpdate[]): Promise<void> {
  await sql.query(
    `UPDATE runfeed.runs SET
       status = state ->> 'status',
       last_sequence = (state ->> 'sequence')::bigint,
       labels = coalesce(state -> 'options' -> 'labels', '{}'),
       options = coalesce(state -> 'options', '{}') - 'labels',
       updated_at = time,
       ended_at = CASE WHEN state ? 'deleted' THEN time WHEN state ->> 'status' <> 'running' THEN coalesce(ended_at, time) END,
       deleted = state ? 'deleted',
       waiting = waits_for, waiting_until = waits_until, waited_ms = coalesce((state -> 'attempt' ->> 'waited')::float, 0),
       log_stream = $1, log_position = position, log_head = head, in_log = position > 0
     FROM (SELECT id, position, to_timestamp(ms / 1000.0) AS time, head, head::jsonb -> 'state' AS state, waits_for, waits_until
           FROM unnest($2::text[], $3::bigint[], $4::bigint[], $5::text[], $6::text[], $7::timestamptz[])
             AS given (id, position, ms, head, waits_for, waits_until) OFFSET 0) AS given
     WHERE run_id = id`,
    [
      stream,
      runs.map(({ key }) => key),
      runs.map(({ position }) => position),
      runs.map(({ time }) => time),
      runs.map(({ header }) => JSON.stringify(header)),
      runs.map(({ header }) => waitingOf(header.state)),
      runs.map(waitEndOf),
    ],
  );
}

/** Corrects a row that a persister of an older release wrote, which knows nothing of waiting. */
export async function repairWaiting(sql: Sql, run: RunUpdate): Promise<void> {
  const { state } = run.header;
  await sql.query(
    `UPDATE runfeed.runs SET waiting = $3, waiting_until = $4, waited_ms = $5
     WHERE run_id = $1 AND last_sequence = $2 AND (waiting, waiting_until, waited_ms)
       IS DISTINCT FROM ($3::text, $4::timestamptz, $5::float)`,
    [run.key, state.sequence, waitingOf(state), waitEndOf(run), state.attempt?.waited ?? 0],
  );
}

function waitEndOf({ header, time }: RunUpdate): string | null {
  const until = waitingUntil(header.state, time);
  return until === undefined ? null : new Date(Math.max(Math.ceil(until), 0)).toISOString();
}

export async function selectRun(sql: Sql, key: RunKey): Promise<RunRow | undefined> {
  return (await sql.query<RunRow>(`SELECT ${COLUMNS} FROM runfeed.runs WHERE run_id = $1`, [key]))[0];
}

/** How much of a run Postgres has. */
export interface StoredExtent {
  last_sequence: number;
  /** Of the record that holds that event. */
  log_position: number;
  first_logged_at: Date | null;
}

export async function selectExtent(sql: Sql, key: RunKey): Promise<StoredExtent | undefined> {
  const statement = 'SELECT last_sequence, log_position, first_logged_at FROM runfeed.runs WHERE run_id = $1';
  return (await sql.query<StoredExtent>(statement, [key]))[0];
}
