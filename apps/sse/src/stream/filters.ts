/** A stream's filters, as operators on pages of events. They never read ahead, so a slow reader holds back its source. */
import { identity, map, type MonoTypeOperatorFunction } from 'rxjs';
import { joinDeltas } from '#libs/events';
import { coalesce, type Page } from '#libs/reader';
import type { View } from './view.js';

export interface FilteredPage extends Page {
  /** The last sequence of the page as it was read, once a filter has changed it. */
  readonly readThrough?: number;
}

/** Holds deltas back for the view's `coalesce` interval, and lets them through as one page. */
export function gatherDeltas(view: View): MonoTypeOperatorFunction<Page> {
  return view.coalesce ? coalesce(view.coalesce) : identity;
}

/** Applies `types`, `exclude` and `preset`. A foreign format's encoder does that itself, by its own names too. */
export function keepWantedTypes(view: View): MonoTypeOperatorFunction<FilteredPage> {
  const { filter } = view;
  if (!filter || view.format) return identity;
  return map(sharedBetweenReaders(wanted, view, (page) => withEvents(page, page.events.filter(filter))));
}

/** Makes one event of each series of deltas, where the view asks for that. */
export function joinPageDeltas(runId: string, view: View): MonoTypeOperatorFunction<FilteredPage> {
  const join = sharedBetweenReaders(joined, view, (page) => withEvents(page, joinDeltas(runId, page.events)));
  return map((page) => (view.joinsDeltas(page.archived) ? join(page) : page));
}

/** One step's results, by page and by `View.key`. They last as long as the page. */
export type PageResults<T> = WeakMap<Page, Map<string, T>>;

const wanted: PageResults<FilteredPage> = new WeakMap();
const joined: PageResults<FilteredPage> = new WeakMap();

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
