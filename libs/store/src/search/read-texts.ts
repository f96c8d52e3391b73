// This module reads the searchable text of runs from their stored events.
import type { RunKey } from '#libs/events';
import { eventPages } from '../events.js';
import type { Sql } from '../sql.js';
import { TimeSlice } from '../time-slice.js';
import { ERROR_TYPES, MESSAGE_TYPES, SearchableText, type ReadEvent } from './searchable-text.js';

/** A run with more bytes than this to read is read alone, a page at a time. */
export const BYTES_AT_ONCE = 2 * 1024 * 1024;

const HAS_TEXT = `(type ~ '${MESSAGE_TYPES.source}' OR type ~ '${ERROR_TYPES.source}')`;
const ENDS_TEXT = `(type LIKE 'turn.%' OR type IN ('tool.started', 'tool.input.started'))`;

export interface RunToRead {
  run_id: RunKey;
  created_at: string;
  labels: Record<string, string>;
  last_sequence: number;
  is_running: boolean;
  bytes: number;
  /** Whether something may end a text, or withdraw it, in the middle of a row of deltas. */
  needs_each_delta: boolean;
}

/** Runs that are deleted, being erased or unknown are left out. */
export function selectRunsToRead(sql: Sql, keys: RunKey[]): Promise<RunToRead[]> {
  return sql.query(
    `SELECT run_id, created_at::text, labels, last_sequence, status = 'running' AS is_running,
            coalesce(whole.bytes, 0) + coalesce(streamed.bytes, 0) AS bytes, (withdraws OR is_cut) IS TRUE AS needs_each_delta
     FROM runfeed.runs,
       LATERAL (SELECT sum(CASE WHEN ${HAS_TEXT} THEN octet_length(envelope) WHEN ${ENDS_TEXT} THEN 100 END) AS bytes,
                       bool_or(type IN ('step.retracted', 'run.resumed')) AS withdraws
                FROM runfeed.events WHERE run_id = runs.run_id) whole,
       LATERAL (SELECT sum(octet_length(text) + 100) AS bytes, bool_or((
                  SELECT true FROM runfeed.events WHERE run_id = deltas.run_id AND sequence > first_sequence
                    AND sequence < deltas.last_sequence AND (${HAS_TEXT} OR ${ENDS_TEXT}) LIMIT 1)) AS is_cut
                FROM runfeed.deltas WHERE run_id = runs.run_id AND type = 'text.delta') streamed
     WHERE run_id = ANY($1) AND (deleted OR usage_kept) IS NOT TRUE`,
    [keys],
  );
}

/** In the order of the runs. A text may reach past its run's `last_sequence`. */
export async function readTexts(sql: Sql, runs: RunToRead[]): Promise<string[]> {
  const plain = runs.filter(({ bytes, needs_each_delta }) => bytes <= BYTES_AT_ONCE && !needs_each_delta);
  const folds = await foldRows(sql, plain);
  const texts: string[] = [];
  for (const run of runs) texts.push((folds.get(run.run_id) ?? (await foldPages(sql, run))).text());
  return texts;
}

/** Takes each row of deltas as one delta, which spares unpacking it. */
async function foldRows(sql: Sql, runs: RunToRead[]): Promise<Map<RunKey, SearchableText>> {
  const folds = new Map(runs.map(({ run_id }) => [run_id, new SearchableText()]));
  const rows = await sql.query<ReadEvent & { run_id: RunKey }>(
    `SELECT run_id, sequence, type, context, CASE WHEN ${HAS_TEXT} THEN data
              ELSE jsonb_build_object('tool_call_id', data -> 'tool_call_id', 'name', data -> 'name') END AS data
     FROM runfeed.events WHERE run_id = ANY($1) AND (${HAS_TEXT} OR ${ENDS_TEXT})
     UNION ALL
     SELECT run_id, first_sequence, type, message, jsonb_build_object('text', text)
     FROM runfeed.deltas WHERE run_id = ANY($1) AND type = 'text.delta'
     ORDER BY sequence`,
    [[...folds.keys()]],
  );
  await new TimeSlice().forEach(rows, (row) =>
    folds.get(row.run_id)!.add({ ...row, context: row.context ?? undefined }),
  );
  return folds;
}

async function foldPages(sql: Sql, { run_id, last_sequence }: RunToRead): Promise<SearchableText> {
  const fold = new SearchableText();
  for await (const page of eventPages(sql, run_id, last_sequence))
    for (const event of page) if (SearchableText.needs(event.type)) fold.add(JSON.parse(event.json) as ReadEvent);
  return fold;
}
