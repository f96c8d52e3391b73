// This module reads a run's stored events from Postgres or the log, for history requests and for followers that are
// behind.
import { LRUCache } from 'lru-cache';
import {
  FairQueue,
  tenantOf,
  hasCode,
  idOf,
  keyText,
  RunfeedError,
  type RunKey,
  type RunState,
  type StoredEvent,
} from '#libs/events';
import type { RunLog } from '#libs/log';
import {
  selectEvents,
  selectExtent,
  selectFirstAfter,
  selectRun,
  type RunRow,
  type SharedSql,
  type StoredExtent,
} from '#libs/store';
import { OptionalQueries } from './optional-queries.js';

/** Bounds the memory and the broker's work when many readers come back at once. */
const CONCURRENT_READS = 32;
/** Events this young are in the broker's memory, and perhaps not yet in Postgres. */
const FRESH_FOR = 1_000;
/** Reading past this many events in the log is cheaper than seeking. */
const FEW_EVENTS = 1_000;
/** Events of more bytes than this are fetched from Postgres one at a time, which bounds the memory on their way. */
const LARGE_EVENT = 1024 * 1024;

export interface RunHead {
  state: RunState;
  /** Of the last write. */
  time: number;
}

/** At least one event, and no gap. Readers at the same place may share one, so never change it. */
export interface Page {
  readonly events: readonly StoredEvent[];
  /** Whether the log has dropped these events, or could not be asked. */
  readonly archived: boolean;
  /** Set if no other reader will get it. */
  readonly solitary?: true;
  /** Where the log continues, if known. */
  readonly nextPosition?: number;
}

/**
 * What a run has stored so far. Postgres serves what it has: the broker loads a block of 8 MB for each record that lies
 * apart from the last, and its writers wait meanwhile. The log serves the rest, and all while Postgres is down or slow.
 */
export class History {
  private readonly logReads = new FairQueue(CONCURRENT_READS);
  /** Two queues, so that a reader whom the log could serve never waits behind one who must wait for Postgres. */
  private readonly largeTurn = { optional: new FairQueue(1), needed: new FairQueue(1) };
  private readonly loading = new Map<string, Promise<Page>>();
  private readonly postgres: OptionalQueries;
  /** For each run, the sequence after which asking Postgres would be in vain for the moment. */
  private readonly freshAfter = new LRUCache<RunKey, number>({ max: 10_000, ttl: FRESH_FOR });

  constructor(
    private readonly log: RunLog,
    private readonly sql: SharedSql,
  ) {
    this.postgres = new OptionalQueries(sql);
  }

  /** Never behind an acknowledged event. Nothing for an unknown run. */
  async head(key: RunKey): Promise<RunHead | undefined> {
    try {
      const record = await this.log.head(key);
      if (record && this.isFresh(record.header.state)) this.freshAfter.set(key, 0);
      return record ? { state: record.header.state, time: record.time } : await this.storedHead(key);
    } catch (error) {
      // Without the log, Postgres is known to be current only for a run that has ended.
      const stored = await this.storedHead(key);
      if (stored && stored.state.status !== 'running') return stored;
      throw error;
    }
  }

  /**
   * The events right after `after`, which must be below the head. Throws `history_gone` rather than skip any. `wanted`
   * spares Postgres the reading of more than that; the log may give more. All who ask at the same time share one read.
   */
  page(key: RunKey, after: number, from?: number, wanted?: number): Promise<Page> {
    const pageKey = `${after} ${wanted} ${keyText(key)}`;
    let load = this.loading.get(pageKey);
    if (!load) {
      load = this.load(key, after, from, wanted).finally(() => this.loading.delete(pageKey));
      this.loading.set(pageKey, load);
    }
    return load;
  }

  private async load(key: RunKey, after: number, from?: number, wanted?: number): Promise<Page> {
    const logFirst = after >= (this.freshAfter.get(key) ?? Infinity) || !this.postgres.worthAsking;
    const stored = logFirst ? undefined : await this.postgres.ask(key, (sql) => selectExtent(sql, key));
    if (stored && stored.last_sequence > after) {
      const page = await this.storedPage(key, after, stored, wanted);
      if (page) return page;
    } else if (!logFirst) {
      this.freshAfter.set(key, after);
    }
    return this.loggedPage(key, after, from, stored && positionNear(after, stored));
  }

  /**
   * The events in (after, through], read only as fast as they are taken. A reader that may stop early can begin with a
   * page of `size` events, which then doubles.
   */
  async *pages(key: RunKey, after: number, through: number, size = Infinity): AsyncGenerator<Page> {
    for (let from: number | undefined; after < through; size *= 2) {
      const page = await this.page(key, after, from, Math.min(size, through - after));
      yield page.events.length > through - after ? { ...page, events: page.events.slice(0, through - after) } : page;
      after += page.events.length;
      from = page.nextPosition;
    }
  }

  /** The last of the missing events that begin right after `after`; nothing if no event follows them. */
  async endOfGap(key: RunKey, after: number): Promise<number | undefined> {
    // The log first: what is trimmed from it meanwhile is in Postgres by then.
    const logged = await this.log.firstAfter(key, after + 1);
    const sql = this.sql.forTenant(tenantOf(key));
    const next = Math.min(logged ?? Infinity, (await selectFirstAfter(sql, key, after + 1)) ?? Infinity);
    return next === Infinity ? undefined : next - 1;
  }

  private async storedPage(key: RunKey, after: number, stored: StoredExtent, most?: number): Promise<Page | undefined> {
    const [events, logged] = await Promise.all([
      this.promptEvents(key, after, most),
      this.log.holdsEvent(key, after + 1, stored.first_logged_at?.getTime()).catch(() => false),
    ]);
    return events?.length ? { events, archived: !logged } : undefined;
  }

  /** Nothing if Postgres is down or slow. */
  private async promptEvents(key: RunKey, after: number, most?: number): Promise<StoredEvent[] | undefined> {
    const { postgres } = this;
    const events = await postgres.ask(key, (sql) => selectEvents(sql, key, after, most, LARGE_EVENT));
    if (events?.length !== 0) return events;
    return this.largeTurn.optional.run(tenantOf(key), async () =>
      postgres.worthAsking ? postgres.ask(key, (sql) => selectEvents(sql, key, after, 1)) : undefined,
    );
  }

  /** Waits for Postgres, however slow it is, only if the log lacks the events. `guess` stands in for an absent `from`. */
  private async loggedPage(key: RunKey, after: number, from?: number, guess?: number): Promise<Page> {
    let logFailure: unknown;
    try {
      const { events, nextPosition } = await this.logReads.run(tenantOf(key), async () => {
        const page = await this.log.read(key, after, from ?? guess);
        const guessedWrong = page.events.length === 0 && from === undefined && guess !== undefined;
        return guessedWrong ? this.log.read(key, after) : page;
      });
      if (events.length > 0) return { events, archived: false, nextPosition };
    } catch (error) {
      if (!hasCode(error, 'unavailable')) throw error;
      logFailure = error;
    }
    const sql = this.sql.forTenant(tenantOf(key));
    let events = await selectEvents(sql, key, after, Infinity, LARGE_EVENT);
    if (events.length === 0)
      events = await this.largeTurn.needed.run(tenantOf(key), () => selectEvents(sql, key, after, 1));
    if (events.length > 0) return { events, archived: true };
    throw (
      logFailure ??
      new RunfeedError('history_gone', `Event ${after + 1} of run ${JSON.stringify(idOf(key))} is no longer stored.`)
    );
  }

  /** A run that the log does not know is almost always one that has not begun; a slow database must not hold it up. */
  private async storedHead(key: RunKey): Promise<RunHead | undefined> {
    const row = await this.postgres.ask(key, (sql) => selectRun(sql, key));
    return row && headOfRow(row);
  }

  private isFresh({ sequence, created_at }: RunState): boolean {
    return sequence <= FEW_EVENTS && Math.abs(this.log.clock.now() - Date.parse(created_at)) < FRESH_FOR;
  }
}

/** Where the log goes on from what Postgres has, if the cursor is there or a little further. */
function positionNear(after: number, { last_sequence, log_position }: StoredExtent): number | undefined {
  return after >= last_sequence && after - last_sequence <= FEW_EVENTS ? log_position + 1 : undefined;
}

export function headOfRow(row: RunRow): RunHead {
  const { last_sequence: sequence, status, options, labels } = row;
  const state: RunState = {
    sequence,
    status,
    created_at: row.created_at.toISOString(),
    options: { ...options, labels },
  };
  if (row.deleted) state.deleted = true;
  return { state, time: row.updated_at.getTime() };
}

export function cursorAhead(key: RunKey, after: number, last: number): RunfeedError {
  return new RunfeedError(
    'cursor_ahead',
    `The cursor ${after} is past the last event (${last}) of run ${JSON.stringify(idOf(key))}: it is of another run, or events were deleted or rolled back.`,
    { run_last_sequence: last },
  );
}
