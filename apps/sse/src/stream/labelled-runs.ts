/** Finds the runs of a stream by label, and keeps its cursor. */
import {
  BehaviorSubject,
  concat,
  concatMap,
  defer,
  filter,
  from,
  merge,
  mergeMap,
  of,
  retry,
  tap,
  throwError,
  timer,
  type Observable,
} from 'rxjs';
import { hasCode } from '#libs/events';
import {
  resolveListings,
  selectLastListing,
  selectListingBefore,
  selectListings,
  type Listing,
  type Sql,
  type TenantLabels,
} from '#libs/store';
import { invalidRequest } from '../http/respond.js';
import { MOST_RUNS, type Place } from './run-merger.js';

const CURSOR = /^\d{1,15}\.\d{1,15}(~\d{1,15}\.\d{1,15})*$/;
const RETRY_PAUSE = 1_000;
/** Postgres was away if its first answer took longer than this many milliseconds. */
const PROMPT_ANSWER = 1_000;

/**
 * The runs of a stream by label. Its cursor is `floor.seen~listing.sequence~…`: the last listing when the stream
 * was first opened, the last one taken up, and the place in each run that is under way.
 */
export class LabelledRuns {
  private floor: number | undefined;
  private seen = 0;
  private readonly openedAt = performance.now();
  private readonly places = new Map<number, Place>();
  private readonly searches = new BehaviorSubject<void>(undefined);
  private resumed = new Map<number, number>();
  private searchPending = false;
  private isFull = false;
  private readonly wasResumed: boolean;

  constructor(
    private readonly sql: Sql,
    private readonly wanted: TenantLabels,
    cursor: string | undefined,
  ) {
    this.wasResumed = cursor !== undefined;
    if (cursor === undefined) return;
    const pairs = cursor.split('~').map((pair) => pair.split('.').map(Number) as [number, number]);
    if (!CURSOR.test(cursor) || pairs.length > MOST_RUNS + 1)
      throw invalidRequest('The cursor must be the id of an earlier frame of this stream.');
    [this.floor, this.seen] = pairs[0]!;
    this.resumed = new Map(pairs.slice(1));
  }

  get cursor(): string {
    let cursor = `${this.floor}.${this.seen}`;
    for (const [listing, place] of this.places) cursor += `~${listing}.${place.cursor}`;
    return cursor;
  }

  /**
   * `framesOf` is called for each run, and `onIdle` when no more can be found for the present. It never completes,
   * and waits while Postgres is unavailable.
   */
  follow(
    hints: Observable<void>,
    framesOf: (place: Place) => Observable<string>,
    onWait: () => void,
    onIdle?: () => void,
  ): Observable<string> {
    const retrying = <T>(query: () => Promise<T>): Observable<T> =>
      defer(query).pipe(
        retry({
          delay: (error: unknown) => {
            if (!hasCode(error, 'unavailable')) return throwError(() => error);
            onWait();
            // A reader that left without a cursor would miss the runs of the outage.
            if (this.wasResumed) onIdle?.();
            return timer(RETRY_PAUSE);
          },
        }),
      );
    const found = merge(this.searches, hints).pipe(
      filter(() => !this.searchPending),
      tap(() => {
        this.searchPending = true;
      }),
      concatMap(() => retrying(() => this.findNew())),
      tap(() => onIdle?.()),
    );
    return retrying(() => this.begin()).pipe(
      // A reader that has had no event yet needs a cursor too, or it would miss the runs of its time away.
      mergeMap((resumed) =>
        merge(
          of(`event: cursor\nid: ${this.cursor}\ndata: {}\n\n`),
          concat(of(resumed), found).pipe(
            mergeMap((places) => from(places)),
            mergeMap(framesOf),
          ),
        ),
      ),
    );
  }

  private async begin(): Promise<Place[]> {
    this.floor ??= await this.findFloor();
    const listings = await resolveListings(this.sql, this.wanted, [...this.resumed.keys()]);
    return listings.map((listing) => this.take(listing, this.resumed.get(listing.listing)!));
  }

  /** What was listed while the stream waited for Postgres came after it opened. */
  private async findFloor(): Promise<number> {
    const last = await selectLastListing(this.sql);
    const waited = performance.now() - this.openedAt;
    return waited < PROMPT_ANSWER ? last : Math.min(last, await selectListingBefore(this.sql, waited));
  }

  private async findNew(): Promise<Place[]> {
    this.searchPending = false;
    const limit = MOST_RUNS - this.places.size;
    this.isFull = true;
    const listings = await selectListings(this.sql, this.wanted, { after: this.seen, floor: this.floor!, limit });
    this.isFull = listings.length === limit;
    const lastFound = listings.at(-1)?.listing ?? this.seen;
    // A query that stopped short of its limit has covered every listing up to the floor.
    this.seen = this.isFull ? lastFound : Math.max(lastFound, this.floor!);
    if (this.isFull && this.places.size + listings.length < MOST_RUNS) this.searches.next();
    return listings.flatMap((listing) => (this.renumber(listing) ? [] : [this.take(listing, 0)]));
  }

  /** A run is listed anew when it gets a label back, or Postgres has lost its listing. One that is under way keeps its place. */
  private renumber({ listing, run_id }: Listing): boolean {
    const known = [...this.places].find(([, { key }]) => key === run_id);
    if (!known) return false;
    const [oldListing, place] = known;
    this.places.delete(oldListing);
    this.places.set(listing, place);
    return true;
  }

  private take({ listing, run_id }: Listing, cursor: number): Place {
    const leave = (): void => {
      for (const [number, each] of this.places) if (each === place) this.places.delete(number);
      if (this.isFull) this.searches.next();
    };
    const place: Place = { key: run_id, cursor, leave };
    this.places.set(listing, place);
    return place;
  }
}
