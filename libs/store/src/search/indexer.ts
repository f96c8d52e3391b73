// This module brings `run_search` up to date. A run's row is always made anew, so indexing it twice changes nothing.
import { tenantOf, type RunKey } from '#libs/events';
import { isolateFaults } from '../isolate-faults.js';
import type { Sql } from '../sql.js';
import { awaitGrowth, dequeue, postponeIndexing, takeChanged } from './queue.js';
import { BYTES_AT_ONCE, readTexts, selectRunsToRead, type RunToRead } from './read-texts.js';
import { indexText, scopeTerms } from './words.js';

const RUNS_AT_ONCE = 2_000;

/** Indexes some of the runs that are due, and says whether it left any. The caller must hold the statistics' lock. */
export async function indexDueRuns(sql: Sql, onSetAside?: (key: RunKey, error: unknown) => void): Promise<boolean> {
  const keys = await takeChanged(sql, RUNS_AT_ONCE);
  if (keys.length === 0) return false;
  const found = new Map((await selectRunsToRead(sql, keys)).map((run) => [run.run_id, run]));
  const gone = keys.filter((key) => !found.has(key));
  if (gone.length > 0) await dequeue(sql, gone);
  const runs = firstShare(keys.flatMap((key) => found.get(key) ?? []));
  await isolateFaults(
    sql,
    runs,
    (some) => indexRuns(sql, some),
    async ({ run_id }, error) => {
      await postponeIndexing(sql, run_id);
      onSetAside?.(run_id, error);
    },
  );
  return runs.length < found.size || keys.length === RUNS_AT_ONCE;
}

function firstShare(runs: RunToRead[]): RunToRead[] {
  let total = 0;
  const last = runs.findIndex(({ bytes }) => (total += bytes) > BYTES_AT_ONCE);
  return last === -1 ? runs : runs.slice(0, last + 1);
}

async function indexRuns(sql: Sql, runs: RunToRead[]): Promise<[]> {
  const rows: object[] = [];
  for (const [at, text] of (await readTexts(sql, runs)).entries()) {
    const { run_id, created_at, labels, last_sequence } = runs[at]!;
    const { offsets, unspaced } = await indexText(text);
    if (offsets.size === 0) continue;
    const terms = [...offsets.keys(), ...scopeTerms(tenantOf(run_id), labels)].join('\n');
    rows.push({
      run_id,
      created_at,
      last_sequence,
      terms,
      offsets: `{${[...offsets.values()].join()}}`,
      unspaced,
      text,
    });
  }
  const keys = runs.map(({ run_id }) => run_id);
  await sql.query('DELETE FROM runfeed.run_search WHERE run_id = ANY($1)', [keys]);
  await sql.query(
    `INSERT INTO runfeed.run_search (run_id, created_at, read_through, terms, offsets, unspaced, text)
     SELECT run_id, created_at, last_sequence, string_to_array(terms, E'\\n'), offsets::integer[], unspaced, text
     FROM json_to_recordset($1) AS given
       (run_id text, created_at timestamptz, last_sequence bigint, terms text, offsets text, unspaced text, text text)`,
    [JSON.stringify(rows)],
  );
  await dequeue(sql, keys);
  await awaitGrowth(
    sql,
    runs.filter(({ is_running }) => is_running),
  );
  return [];
}
