/** Polls Postgres for newly labelled runs. */
import { Injectable } from '@nestjs/common';
import { concatMap, exhaustMap, filter, interval, map, share, type Observable } from 'rxjs';
import { selectLastListing, selectListedLabels, Store, type TenantLabels } from '#libs/store';

const INTERVAL = 250;

/** Whether a run that was listed since the look before may have all these labels. */
type Matcher = (wanted: TenantLabels) => boolean;

/** Tells streams by label when to look for new runs. One instance asks Postgres once, however many streams it has. */
@Injectable()
export class ListingWatch {
  private last: number | undefined;
  private readonly changes: Observable<Matcher> = interval(INTERVAL).pipe(
    exhaustMap(() => this.look().catch(() => [])),
    concatMap((found) => found),
    share({ resetOnRefCountZero: () => ((this.last = undefined), [0]) }),
  );

  constructor(private readonly store: Store) {}

  mayHaveNew(wanted: TenantLabels): Observable<void> {
    return this.changes.pipe(
      filter((matches) => matches(wanted)),
      map(() => undefined),
    );
  }

  private async look(): Promise<Matcher[]> {
    const { store } = this;
    const [before, last] = [this.last, await selectLastListing(store)];
    if (before === last) return [];
    const runs = before === undefined ? undefined : await selectListedLabels(store, before, last);
    this.last = last;
    return [runs ? matcherOf(runs) : () => true];
  }
}

/** A stream is compared only with the runs that have its rarest label. */
export function matcherOf(runs: TenantLabels[]): Matcher {
  const byLabel = new Map<string, Set<TenantLabels>>();
  for (const run of runs) for (const key of keysOf(run)) byLabel.set(key, (byLabel.get(key) ?? new Set()).add(run));
  return (wanted) => {
    const having = keysOf(wanted).map((key) => byLabel.get(key) ?? new Set<TenantLabels>());
    const [rarest = []] = having.sort((a, b) => a.size - b.size);
    for (const run of rarest) if (having.every((each) => each.has(run))) return true;
    return false;
  };
}

function keysOf({ tenant, labels }: TenantLabels): string[] {
  return Object.entries(labels).map(([name, value]) => `${tenant}\n${name}\n${value}`);
}
