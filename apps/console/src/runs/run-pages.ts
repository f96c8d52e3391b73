// This module loads the runs that match some filters or a search, a page at a time.
import { usePages, type Pages } from '../shared/pages.js';
import { searchingIds, searchingLabels, searchingWords } from './filters.js';
import type { ListedRun } from './run-status.js';

/** A search for words costs the server more than a list, so it waits for a pause in typing and is repeated less often. */
const WORDS_TIMING = { delay: 250, interval: 5_000 };

export type RunPage = Pages<ListedRun>;

/** A search lists the runs whose ids begin so, then those with such labels, then those with such words. */
export function useRunPage(filters: URLSearchParams): RunPage {
  const ids = usePages<ListedRun>('/v1/runs', searchingIds(filters))!;
  const labels = usePages<ListedRun>('/v1/runs', searchingLabels(filters));
  const words = usePages<ListedRun>('/v1/runs', searchingWords(filters), WORDS_TIMING);
  if (!words) return ids;
  // Words need not be a valid id or label.
  const valid = [ids, labels ?? []].flat().filter(({ status }) => status !== 400);
  return valid.reduceRight<RunPage>((rest, first) => concat(first, rest), words);
}

/** The first page of `rest` goes below the last page of `first`. */
function concat(first: RunPage, rest: RunPage): RunPage {
  if (rest.newer) return rest;
  if (first.older) return first;
  const byId = new Map([...first.items, ...rest.items].map((run) => [run.run_id, run]));
  return {
    items: [...byId.values()],
    isEmpty: first.isEmpty && rest.isEmpty,
    error: first.error ?? rest.error,
    newer: first.newer,
    older: rest.older,
  };
}
