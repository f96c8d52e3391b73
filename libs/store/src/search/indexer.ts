// This module brings `run_search` up to date. A run's row is always made anew, so indexing it twice changes nothing.
import { tenantOf, type RunKey } from '#libs/events';
import { isolateFaults } from '../isolate-faults.js';
import type { Sql } from '../sql.js';
import { awaitGrowth, dequeue, pauseAfter, postponeIndexing, selectEnded, selectGrown } from './queue.js';
import { BYTES_AT_ONCE, readTexts, selectRunsToRead, type RunToRead } from './read-texts.js';
import { indexText, scopeTerms } from './words.js';

const ENDED_AT_ONCE = 2_000;
/** A step takes running runs until it has this many, or their pauses add up to this. */
const GROWN_AT_ONCE = { runs: 30, pause: 2_000 };

/** Indexes some of the runs that are due, and says whether ended ones are left. The caller must hold the statistics' lock. */
export async function indexDueRuns(sql: Sql, onSetAside?: (key: RunKey, error: unknown) => void): Promise<boolean> {
  const ended = await runsOf(sql, await selectEnded(sql, ENDED_AT_ONCE));
  const grown = await runsOf(sql, await selectGrown(sql, GROWN_AT_ONCE.runs));
  const share = upTo(ended, BYTES_AT_ONCE, ({ bytes }) => bytes);
  const runs = [...share, ...upTo(grown, GROWN_AT_ONCE.pause, pauseAfter)];
  await isolateFaults(
    sql,
    runs,
    (some) => indexRuns(sql, some),
    async ({ run_id }, error) => {
      await postponeIndexing(sql, run_id);
      onSetAside?.(run_id, error);
    },
  );
  return share.length < ended.length || ended.length === ENDED_AT_ONCE;
}

/** In the order of the keys. Runs that are gone leave the queue. */
async function runsOf(sql: Sql, keys: RunKey[]): Promise<RunToRead[]> {
  if (keys.length === 0) return [];
  const found = new Map((await selectRunsToRead(sql, keys)).map((run) => [run.run_id, run]));
  const gone = keys.filter((key) => !found.has(key));
  if (gone.length > 0) await dequeue(sql, gone);
  return keys.flatMap((key) => found.get(key) ?? []);
}

/** The first runs, through the one that passes the limit. */
function upTo(runs: RunToRead[], limit: number, sizeOf: (run: RunToRead) => number): RunToRead[] {
  let total = 0;
  const last = runs.findIndex((run) => (total += sizeOf(run)) > limit);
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
