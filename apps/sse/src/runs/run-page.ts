/** Reads one page of `GET /v1/runs`. */
import { idOf, isName, runKey } from '#libs/events';
import type { Prices } from '#libs/prices';
import { headOfRow } from '#libs/reader';
import { listRuns, searchRuns, selectPricedRuns, type Database, type ListedRun, type RunQuery } from '#libs/store';
import { invalidRequest } from '../http/respond.js';
import { summarize } from './run-summary.js';
import type { RunInList } from './runs.dto.js';

/** A cursor before every run. */
const TOP = `${Date.parse('5000-01-01')} -`;

export interface RunPage {
  data: RunInList[];
  next_cursor: string | null;
}

/** The run whose id is the whole prefix is on the first page, however many newer ones begin like it. */
export async function runPage(
  store: Database,
  prices: Prices,
  query: RunQuery,
  cursor?: string,
  words?: string,
): Promise<RunPage> {
  const { tenant, idPrefix, limit } = query;
  const below = cursor === undefined ? undefined : decodeCursor(tenant, cursor);
  const list = (wanted: RunQuery): Promise<(ListedRun & { snippet?: string })[]> =>
    words === undefined ? listRuns(store, wanted) : searchRuns(store, wanted, words);
  const [exact, rows] = await Promise.all([
    idPrefix && !below ? list({ ...query, keys: [runKey(tenant, idPrefix)] }) : [],
    list({ ...query, below, limit: limit + 2 }),
  ]);
  const others = rows.filter(({ run_id }) => idOf(run_id) !== idPrefix);
  const shown = others.slice(0, limit - exact.length);
  const page = [...shown];
  const place = rows.findIndex(({ run_id }) => idOf(run_id) === idPrefix);
  page.splice(place === -1 ? page.length : place, 0, ...exact);
  const counted = await selectPricedRuns(
    store,
    page.map(({ run_id }) => run_id),
  );
  const costOf = ({ run_id }: ListedRun): number | null =>
    counted.has(run_id) ? prices.ofRun(counted.get(run_id)!) : null;
  return {
    data: page.map((row) => ({
      ...summarize(idOf(row.run_id), headOfRow(row), row.waiting),
      error: row.error,
      snippet: row.snippet,
      cost_usd: costOf(row),
    })),
    next_cursor: others.length > shown.length ? encodeCursor(shown.at(-1)) : null,
  };
}

function encodeCursor(last: ListedRun | undefined): string {
  return Buffer.from(last ? `${last.created_at.getTime()} ${idOf(last.run_id)}` : TOP).toString('base64url');
}

function decodeCursor(tenant: string, cursor: string): RunQuery['below'] {
  const [, time, runId] = /^(\d{1,14}) (.+)$/.exec(Buffer.from(cursor, 'base64url').toString()) ?? [];
  if (!isName(runId)) throw invalidRequest('"cursor" must be the next_cursor of an earlier page.');
  return { created_at: new Date(Number(time)).toISOString(), run_id: runKey(tenant, runId) };
}
