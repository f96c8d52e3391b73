import pLimit from 'p-limit';
import { hasCode, RunfeedError, type RunState, type StoredEvent } from '#libs/events';
import type { RunLog } from '#libs/log';
import { selectEvents, selectFirstAfter, selectRun, type RunRow, type Sql } from '#libs/store';

/** Bounds the memory and the broker's work when many readers come back at once. */
const CONCURRENT_READS = 32;
/** A run that the log does not know is almost always one that has not begun; a slow database must not hold it up. */
const DATABASE_PATIENCE = 500;

export interface RunHead {
  state: RunState;
  /** Of the last write. */
  time: number;
}

/** At least one event, and no gap. Readers at the same place may share one, so never change it. */
export interface Page {
  readonly events: readonly StoredEvent[];
  /** Whether it came from Postgres. */
  readonly archived: boolean;
  /** Set if no other reader will get it. */
  readonly solitary?: true;
  /** Where the log continues, if known. */
  readonly nextPosition?: number;
}

/** What a run has stored so far: from the log while that holds it, otherwise from Postgres. */
export class History {
  private readonly limit = pLimit(CONCURRENT_READS);

  constructor(
    private readonly log: RunLog,
    private readonly sql: Sql,
  ) {}

  /** Never behind an acknowledged event. Nothing for an unknown run. */
  async head(runId: string): Promise<RunHead | undefined> {
    try {
      const record = await this.log.head(runId);
      return record ? { state: record.header.state, time: record.time } : await this.storedHead(runId);
    } catch (error) {
      // Without the log, Postgres can vouch only for a run that has ended.
      const stored = await this.storedHead(runId);
      if (stored && stored.state.status !== 'running') return stored;
      throw error;
    }
  }

  /** The events right after `after`, which must be below the head. Throws `history_gone` rather than skip any. */
  async page(runId: string, after: number, from?: number): Promise<Page> {
    let logFailure: unknown;
    try {
      const { events, nextPosition } = await this.limit(() => this.log.read(runId, after, from));
      if (events.length > 0) return { events, archived: false, nextPosition };
    } catch (error) {
      if (!hasCode(error, 'unavailable')) throw error;
      logFailure = error;
    }
    const events = await selectEvents(this.sql, runId, after);
    if (events.length > 0) return { events, archived: true };
    throw (
      logFailure ??
      new RunfeedError('history_gone', `Event ${after + 1} of run ${JSON.stringify(runId)} is no longer stored.`)
    );
  }

  /** The events in (after, through], read only as fast as they are taken. */
  async *pages(runId: string, after: number, through: number): AsyncGenerator<Page> {
    for (let from: number | undefined; after < through;) {
      const page = await this.page(runId, after, from);
      yield page.events.length > through - after ? { ...page, events: page.events.slice(0, through - after) } : page;
      after += page.events.length;
      from = page.nextPosition;
    }
  }

  /** The last of the missing events that begin right after `after`; nothing if no event follows them. */
  async endOfGap(runId: string, after: number): Promise<number | undefined> {
    // The log first: what is trimmed from it meanwhile is in Postgres by then.
    const logged = await this.log.firstAfter(runId, after + 1);
    const next = Math.min(logged ?? Infinity, (await selectFirstAfter(this.sql, runId, after + 1)) ?? Infinity);
    return next === Infinity ? undefined : next - 1;
  }

  private async storedHead(runId: string): Promise<RunHead | undefined> {
    let timer: NodeJS.Timeout | undefined;
    const impatience = new Promise<undefined>((resolve) => (timer = setTimeout(resolve, DATABASE_PATIENCE, undefined)));
    const row = await Promise.race([selectRun(this.sql, runId).catch(() => undefined), impatience]);
    clearTimeout(timer);
    return row && headOfRow(row);
  }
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

export function cursorAhead(runId: string, after: number, last: number): RunfeedError {
  return new RunfeedError(
    'cursor_ahead',
    `The cursor ${after} is past the last event (${last}) of run ${JSON.stringify(runId)}: it is of another run, or events were deleted or rolled back.`,
    { run_last_sequence: last },
  );
}
