// This module keeps one client's cursor. It takes the next page from the live run (live-run.ts), or through it from
// storage (history.ts), and emits it to the caller of `RunReader.follow`.
import type { Subscriber } from 'rxjs';
import { backoffPause, hasCode, idOf, runDeleted, RunfeedError, type Backoff, type RunState } from '#libs/events';
import type { LiveRun, LiveRunReader } from './live-run.js';
import { cursorAhead, type Page } from './history.js';

/** The pause does not grow, so that readers are back soon after a long outage too. */
const RETRY: Backoff = { first: 750, longest: 750 };
/** A broker that has just lost or won an election can be behind for a moment. */
const CURSOR_CHECKS = 3;
const CURSOR_CHECK_PAUSE = 100;

/** Says that the cursor is accepted and there is nothing to send yet. */
export const NO_EVENTS: Page = { events: [], archived: false };

/** Decides whether a reader may have a run. Throw to refuse it. */
export interface Admission {
  /** Called with the run's state before each page, and whenever the state changes. */
  admit?(state: RunState): void;
  /** Called instead while the log says that there is no such run. */
  admitUnknown?(): void;
}

export interface FollowOptions extends Admission {
  after: number;
  /** Asked before each page. While the promise it gives is pending, nothing is read or kept for this reader. */
  backPressure?(): Promise<unknown> | undefined;
  /** Asked as a page is about to be emitted. If there is no room for it, it is dropped, and read again after a pause. */
  reserve?(page: Page): boolean;
  /** Called whenever the reader has all that can be had for the present. */
  onIdle?(): void;
  /** Runs each read from storage, so that the runs of one connection can take turns. */
  inTurn?(read: () => Promise<void>): Promise<void>;
}

function noRoom(): RunfeedError {
  return new RunfeedError('unavailable', 'There is no room for the next page.');
}

/** Moves one reader along a run. */
export class Follower implements LiveRunReader {
  cursor: number;
  private nextPosition: number | undefined;
  private waiting = false;
  private opened = false;
  private cursorChecks = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly run: LiveRun,
    private readonly subscriber: Subscriber<Page>,
    private readonly options: FollowOptions,
  ) {
    this.cursor = options.after;
  }

  wake(): void {
    try {
      while (!this.waiting && !this.subscriber.closed && this.step());
    } catch (error) {
      this.subscriber.error(error);
    }
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  /** True if there may be more to do at once. */
  private step(): boolean {
    const { state, heardAt, reachable, key } = this.run;
    // Until the log first answers there is nothing to do, but an outage must not keep the connection from opening.
    if (heardAt === 0) return reachable ? false : this.open();
    if (state) this.options.admit?.(state);
    else this.options.admitUnknown?.();
    if (state?.deleted) throw runDeleted(idOf(key));
    const last = state?.sequence ?? 0;
    if (this.cursor > last) return this.checkCursor(last);
    this.cursorChecks = 0;
    if (this.cursor < last) return this.pull();
    if (!state || state.status === 'running') return this.open();
    this.subscriber.complete();
    return false;
  }

  private pull(): boolean {
    const blocked = this.options.backPressure?.();
    const page = blocked ? undefined : this.run.recentPage(this.cursor);
    if (!page) this.waitFor(blocked ?? this.options.inTurn?.(() => this.load()) ?? this.load());
    else if (!this.emit(page)) this.waitFor(Promise.reject(noRoom()));
    return true;
  }

  private async load(): Promise<void> {
    // The connection may have filled while this waited for its turn.
    if (this.subscriber.closed || this.options.backPressure?.()) return;
    const page = await this.run.loadPage(this.cursor, this.nextPosition);
    const { state } = this.run;
    if (!state || state.sequence <= this.cursor) return;
    // The labels may have changed during the read, and events past the known state may follow a change not yet heard of.
    this.options.admit?.(state);
    const admitted = state.sequence - this.cursor;
    const allowed =
      page.events.length <= admitted ? page : { events: page.events.slice(0, admitted), archived: page.archived };
    if (!this.emit(allowed)) throw noRoom();
  }

  private emit(page: Page): boolean {
    if (this.options.reserve?.(page) === false) return false;
    this.opened = true;
    this.cursor += page.events.length;
    this.nextPosition = page.nextPosition;
    this.subscriber.next(page);
    return true;
  }

  private open(): false {
    const { opened } = this;
    this.opened = true;
    if (!opened) this.subscriber.next(NO_EVENTS);
    this.options.onIdle?.();
    return false;
  }

  /** A reader can be ahead of this instance's notices, so only the log itself can say that a cursor is wrong. */
  private checkCursor(last: number): boolean {
    if (this.cursorChecks >= CURSOR_CHECKS) throw cursorAhead(this.run.key, this.cursor, last);
    const since = performance.now();
    const ask = async (): Promise<void> => {
      if (this.cursorChecks > 0) await this.pause(CURSOR_CHECK_PAUSE);
      await this.run.refresh();
      if (this.run.confirmedAt >= since) return void this.cursorChecks++;
      if (!this.run.reachable) this.open();
      await this.pause(CURSOR_CHECK_PAUSE);
    };
    this.waitFor(ask());
    return false;
  }

  private waitFor(work: Promise<unknown>): void {
    this.waiting = true;
    work
      .catch(async (error: unknown) => {
        if (!hasCode(error, 'unavailable')) throw error;
        this.open();
        await this.pause(backoffPause(RETRY, 1));
      })
      .then(
        () => {
          this.waiting = false;
          this.wake();
        },
        (error: unknown) => this.subscriber.error(error),
      );
  }

  private pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      if (!this.subscriber.closed) this.timer = setTimeout(resolve, milliseconds);
    });
  }
}
