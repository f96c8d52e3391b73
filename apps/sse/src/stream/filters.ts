/** A stream's filters, as operators on pages of events. They never read ahead, so a slow reader holds back its source. */
import { identity, map, type MonoTypeOperatorFunction } from 'rxjs';
import { coalesce, type Page } from '#libs/reader';
import type { View } from './view.js';

export interface FilteredPage extends Page {
  /** The last sequence of the page as it was read, once a filter has changed it. */
  readonly readThrough?: number;
}

/** Holds deltas back for the view's `coalesce` interval, and lets them through as one page. */
export function gatherDeltas(view: View): MonoTypeOperatorFunction<Page> {
  return view.coalesce && !view.isPoll ? coalesce(view.coalesce) : identity;
}

/** Leaves the events that the view wants, with each series of deltas as one where it asks for that. */
export function selectEvents(runId: string, view: View): MonoTypeOperatorFunction<FilteredPage> {
  const select = sharedBetweenReaders(selected, view, (page) =>
    withEvents(page, view.select(runId, page.events, page.archived)),
  );
  return map((page) => ((view.filter && !view.format) || view.joinsDeltas(page.archived) ? select(page) : page));
}

/** One step's results, by page and by `View.key`. They last as long as the page. */
export type PageResults<T> = WeakMap<Page, Map<string, T>>;

const selected: PageResults<FilteredPage> = new WeakMap();

/** Runs `step` once for all readers that have the same page and view. They get the same result, so later steps share too. */
export function sharedBetweenReaders<T>(
  results: PageResults<T>,
  view: View,
  step: (page: FilteredPage) => T,
): (page: FilteredPage) => T {
  return (page) => {
    // Gathered pages are each reader's own.
    if (page.solitary || view.coalesce) return step(page);
    let byView = results.get(page);
    if (!byView) results.set(page, (byView = new Map<string, T>()));
    let result = byView.get(view.key);
    if (result === undefined) byView.set(view.key, (result = step(page)));
    return result;
  };
}

export function readThrough(page: FilteredPage): number | undefined {
  return page.readThrough ?? page.events.at(-1)?.sequence;
}

function withEvents(page: FilteredPage, events: Page['events']): FilteredPage {
  return { ...page, events, readThrough: readThrough(page) };
}
