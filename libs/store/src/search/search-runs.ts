// This module finds the runs that have some words, newest first.
import type { RunKey } from '#libs/events';
import { filteredRuns, listRuns, timeConditions, type ListedRun, type RunQuery } from '../run-list.js';
import { Placeholders, type Database, type Sql } from '../sql.js';
import { preferIndexes } from '../stats/run-stats.js';
import { scopeTerms, searchWords, type SearchWords } from './words.js';

/** So many of the newest runs are tested one by one: for each row of a page, and at least. */
const NEWEST = { perRow: 30, least: 3_000 };
/** In characters. */
const SNIPPET = { before: 50, length: 160 };

/** A run is hidden from when it withdraws something until it is indexed again. */
const IS_CURRENT = `(SELECT true FROM runfeed.events WHERE run_id = found.run_id AND sequence > found.read_through
                     AND type IN ('step.retracted', 'run.resumed') LIMIT 1) IS NULL`;

export interface FoundRun extends ListedRun {
  snippet: string;
}

/**
 * Common words fill a page from the newest runs, and rare ones are quick to get from the index. The planner cannot tell
 * which it has, as two common words may never meet, so the two ways are tried in turn.
 */
export async function searchRuns(store: Database, query: RunQuery, text: string): Promise<FoundRun[]> {
  const words = searchWords(text);
  if (!words) return [];
  return store.transaction(async (sql) => {
    await preferIndexes(sql);
    const keys = (await searchNewest(sql, query, words)) ?? (await searchIndex(sql, query, words));
    if (keys.length === 0) return [];
    const snippets = await selectSnippets(sql, keys, words);
    const runs = await listRuns(sql, { tenant: query.tenant, keys: [...snippets.keys()], limit: query.limit });
    return runs.map((run) => ({ ...run, snippet: snippets.get(run.run_id)! }));
  });
}

function hasWords({ terms, phrases }: SearchWords, { add }: Placeholders): string {
  const inOrder = phrases.map((phrase) => `strpos(unspaced, ${add(phrase)}) > 0`);
  return [`terms @> ${add(terms)}::text[]`, ...inOrder].join(' AND ');
}

/** Nothing if the page is not full and there are older runs. */
async function searchNewest(sql: Sql, query: RunQuery, words: SearchWords): Promise<RunKey[] | undefined> {
  const placeholders = new Placeholders();
  const most = Math.max(query.limit * NEWEST.perRow, NEWEST.least);
  // IS TRUE keeps the planner from using the index of terms.
  const rows = await sql.query<{ run_id: RunKey; place: number; matches: boolean | null }>(
    `SELECT run_id, place, matches FROM (
       SELECT run_id, row_number() OVER () AS place, (
         SELECT ${IS_CURRENT} FROM runfeed.run_search found
         WHERE run_id = newest.run_id AND (${hasWords(words, placeholders)}) IS TRUE) AS matches
       FROM (SELECT run_id ${filteredRuns({ ...query, limit: most }, placeholders)}) newest) tested
     WHERE matches OR place = ${most} LIMIT ${placeholders.add(query.limit)}`,
    placeholders.values,
  );
  const keys = rows.filter(({ matches }) => matches).map(({ run_id }) => run_id);
  const last = rows.at(-1);
  return keys.length < query.limit && last?.place === most ? undefined : keys;
}

async function searchIndex(sql: Sql, query: RunQuery, words: SearchWords): Promise<RunKey[]> {
  const placeholders = new Placeholders();
  const terms = [...words.terms, ...scopeTerms(query.tenant, query.labels)];
  const conditions = [
    hasWords({ ...words, terms }, placeholders),
    ...timeConditions(query, placeholders, 'created_at'),
  ];
  // With less, the bitmap of many matches loses its rows, and their sort goes to disk.
  await sql.query("SET LOCAL work_mem = '64MB'");
  const rows = await sql.query<{ run_id: RunKey }>(
    `SELECT run_id FROM (
       SELECT run_id, created_at, read_through FROM runfeed.run_search WHERE ${conditions.join(' AND ')}
       ORDER BY created_at DESC, run_id DESC OFFSET 0) found
     WHERE (SELECT true ${filteredRuns({ ...query, limit: 1 }, placeholders, 'run_id = found.run_id')}) AND ${IS_CURRENT}
     ORDER BY created_at DESC, run_id DESC LIMIT ${placeholders.add(query.limit)}`,
    placeholders.values,
  );
  return rows.map(({ run_id }) => run_id);
}

/** Around the first word. A phrase is looked for as it was typed, since its first pair may also occur elsewhere. */
async function selectSnippets(sql: Sql, keys: RunKey[], words: SearchWords): Promise<Map<RunKey, string>> {
  const rows = await sql.query<{ run_id: RunKey; start: number; text: string }>(
    `SELECT run_id, start, substr(text, start + 1, ${SNIPPET.length + 1}) AS text FROM runfeed.run_search,
       LATERAL (SELECT greatest(coalesce(nullif(strpos(text, $3), 0) - 1, offsets[array_position(terms, $2)])
                                - ${SNIPPET.before}, 0) AS start OFFSET 0) place
     WHERE run_id = ANY($1)`,
    [keys, words.terms[0], words.phrases.length > 0 ? words.first : null],
  );
  return new Map(rows.map(({ run_id, start, text }) => [run_id, snippetOf(text, start > 0)]));
}

function snippetOf(text: string, isCutAtStart: boolean): string {
  const characters = [...text];
  const shown = characters.slice(0, SNIPPET.length).join('');
  const line = shown.replace(/[\s\p{Cc}]+/gu, ' ').trim();
  return `${isCutAtStart ? '…' : ''}${line}${characters.length > SNIPPET.length ? '…' : ''}`;
}
