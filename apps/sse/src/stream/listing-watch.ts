/** Polls Postgres for newly labelled runs. */
import { Injectable } from '@nestjs/common';
import { concatMap, exhaustMap, filter, interval, map, share, type Observable } from 'rxjs';
import { selectLastListing, selectListedLabels, Store } from '#libs/store';

const INTERVAL = 250;

/** Tells streams by label when to look for new runs. One instance asks Postgres once, however many streams it has. */
@Injectable()
export class ListingWatch {
  private last: number | undefined;
  /** The labels given since the look before, or "any" if that is not known. */
  private readonly changes: Observable<Set<string> | 'any'> = interval(INTERVAL).pipe(
    exhaustMap(() => this.look().catch(() => [])),
    concatMap((found) => found),
    share({ resetOnRefCountZero: () => ((this.last = undefined), [0]) }),
  );

  constructor(private readonly store: Store) {}

  mayHaveNew(labels: Record<string, string>): Observable<void> {
    const keys = Object.entries(labels).map(([name, value]) => `${name}\n${value}`);
    return this.changes.pipe(
      filter((given) => given === 'any' || keys.some((key) => given.has(key))),
      map(() => undefined),
    );
  }

  private async look(): Promise<(Set<string> | 'any')[]> {
    const { store } = this;
    const [before, last] = [this.last, await selectLastListing(store)];
    if (before === last) return [];
    const labels = before === undefined ? undefined : await selectListedLabels(store, before, last);
    this.last = last;
    return [labels ? new Set(labels.map(({ name, value }) => `${name}\n${value}`)) : 'any'];
  }
}
