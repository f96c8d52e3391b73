// This module lists a tenant's runs, newest first.
import { keyText, runKey, type RunKey, type RunStatus, type Waiting } from '#libs/events';
import { COLUMNS, type RunRow } from './runs.js';
import { Placeholders, type Sql } from './sql.js';

/** `run_stats` and `runs.error_code` keep this much of a name. */
const LONGEST_NAME = 256;
/** In characters. Of a larger error, a list has only the name, the code and the start of the message. */
const LONGEST_ERROR = 2_000;

export interface RunQuery {
  tenant: string;
  keys?: RunKey[];
  idPrefix?: string;
  statuses?: RunStatus[];
  waiting?: Waiting;
  labels?: Record<string, string>;
  tool?: string;
  model?: string;
  errorCode?: string;
  createdAfter?: string;
  createdBefore?: string;
  /** The last run of the page before. */
  below?: { created_at: string; run_id: RunKey };
  limit: number;
}

export interface ListedRun extends RunRow {
  error: object | null;
}

const ERROR = `
  SELECT CASE WHEN jsonb_typeof(error) <> 'object' THEN jsonb_build_object('message', left(error #>> '{}', ${LONGEST_ERROR}))
              WHEN length(error::text) <= ${LONGEST_ERROR} THEN error
              ELSE jsonb_strip_nulls(jsonb_build_object('message', left(error ->> 'message', ${LONGEST_ERROR}),
                     'name', left(error ->> 'name', ${LONGEST_NAME}), 'code', left(error ->> 'code', ${LONGEST_NAME}))) END
  FROM runfeed.events, nullif(data -> 'error', 'null') AS error
  WHERE page.status = 'failed' AND run_id = page.run_id AND sequence = page.last_sequence`;

export function listRuns(sql: Sql, query: RunQuery): Promise<ListedRun[]> {
  const placeholders = new Placeholders();
  return sql.query<ListedRun>(
    `SELECT page.*, (${ERROR}) AS error
     FROM (SELECT ${COLUMNS} ${filteredRuns(query, placeholders)}) AS page
     ORDER BY created_at DESC, run_id DESC`,
    placeholders.values,
  );
}

/** A statement from FROM on, for the newest runs that pass the query and the further `condition`. */
export function filteredRuns(query: RunQuery, placeholders: Placeholders, condition?: string): string {
  const { tenant, keys, idPrefix, statuses, waiting, labels, tool, model, errorCode } = query;
  const value = placeholders.add;
  const hasName = (list: string, field: string, name: string): string =>
    `jsonb_path_query_array(${list}, '$[*].${field}') @> ${value(JSON.stringify([name.slice(0, LONGEST_NAME)]))}`;
  const used = [tool && hasName('tools', 'name', tool), model && hasName('models', 'model', model)].filter(Boolean);
  // With a common tool, the newest rows of `run_stats` are tested before any is joined.
  const stats = `JOIN (SELECT run_id, created_at AS time FROM runfeed.run_stats
                       WHERE ${used.length > 0 ? `tenant = ${value(tenant)} AND ${used.join(' AND ')}` : ''}) AS stats USING (run_id)`;
  const time = used.length > 0 ? 'stats.time' : 'created_at';
  const conditions = [
    `tenant = ${value(tenant)} AND NOT deleted`,
    keys && `run_id = ANY(${value(keys)})`,
    idPrefix && `run_id LIKE ${value(`${keyText(runKey(tenant, idPrefix)).replace(/[\\%_]/g, '\\$&')}%`)}`,
    // `= ANY` keeps an index from giving the order, so the usual single status is compared plainly.
    statuses && (statuses.length === 1 ? `status = ${value(statuses[0])}` : `status = ANY(${value(statuses)})`),
    waiting && `waiting = ${value(waiting)} AND status = 'running'`,
    labels && `labels @> ${value(labels)}`,
    errorCode && `error_code = left(${value(errorCode)}, ${LONGEST_NAME})`,
    ...timeConditions(query, placeholders, time),
    condition,
  ];
  return `FROM runfeed.runs ${used.length > 0 ? stats : ''} WHERE ${conditions.filter(Boolean).join(' AND ')}
          ORDER BY ${time} DESC, run_id DESC LIMIT ${value(query.limit)}`;
}

/** The query's period and cursor, as conditions on `run_id` and the column `time`. */
export function timeConditions(query: RunQuery, { add }: Placeholders, time: string): string[] {
  const { createdAfter, createdBefore, below } = query;
  return [
    createdAfter && `${time} >= ${add(createdAfter)}`,
    createdBefore && `${time} < ${add(createdBefore)}`,
    below && `(${time}, run_id) < (${add(below.created_at)}::timestamptz, ${add(below.run_id)}::text)`,
  ].filter((condition): condition is string => Boolean(condition));
}
