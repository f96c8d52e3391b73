// This module keeps a consumer's position in one log stream. The position lives in Postgres and moves only by
// compare-and-set, so of several instances only one can store a batch.
import type { Mark, RunLog } from '#libs/log';
import { movePosition, selectPosition, type ConsumerName, type Sql } from '#libs/store';
import type { Logger } from './monitoring/logger.js';

/** How long a position may go unsaved while the batches store nothing. */
export const SAVE_DELAY = 500;
const START: Mark = { position: 0, time: 0 };

/** Moves the position past the batch. It throws if another instance has moved it, or if Postgres has gone back. */
export type Advance = (transaction: Sql) => Promise<void>;

/** Messages that left the log although Postgres does not have them as handled. */
export interface Gap {
  stream: number;
  /** Absent if the consumer has never read this stream. */
  after: Mark | undefined;
  through: number;
}

/** What a consumer does when the log no longer holds what comes after its position. */
export interface LossHandlers {
  /** Called before the position is moved past a gap. */
  onGap(gap: Gap): Promise<void>;
  /** Called before the position goes back to the start of a stream that was wiped, or restored from an older copy. */
  onReplaced?(stream: number, handled: Mark): Promise<void>;
}

export class PositionChanged extends Error {
  override readonly name = 'PositionChanged';
}

/** What moves or checks the position throws `PositionChanged` if Postgres has another than `saved`. */
export class ConsumerPosition {
  /** The position as Postgres last gave or took it. */
  saved: Mark | undefined;
  private unsaved: { mark: Mark; due: number } | undefined;

  constructor(
    private readonly log: RunLog,
    private readonly store: Sql,
    private readonly logger: Logger,
    private readonly consumer: ConsumerName,
    readonly stream: number,
  ) {}

  get hasUnsaved(): boolean {
    return this.unsaved !== undefined;
  }

  /** Postgres's position, once it is one from which the log can be read. */
  async findStart(handlers: LossHandlers): Promise<number> {
    await this.reload();
    if (this.saved && !(await this.log.continuesFrom(this.stream, this.saved))) {
      await handlers.onReplaced?.(this.stream, this.saved);
      await this.save(START);
    }
    const after = this.saved;
    const through = (await this.log.status())[this.stream]!.trimmedThrough;
    if (after && after.position >= through) return after.position;
    if (through > 0) {
      // Another instance may have moved on, and the trim after it, since the position was read.
      await this.confirm();
      await handlers.onGap({ stream: this.stream, after, through });
    }
    await this.save({ ...(after ?? START), position: through });
    return through;
  }

  /** Takes the position from Postgres, and says how it compares with the one known before. */
  async reload(): Promise<'same' | 'moved' | 'went back'> {
    const { consumer, stream, saved: before } = this;
    const stored = await selectPosition(this.store, consumer, stream);
    // A lower position is also what another instance saves when it finds that the log was replaced.
    const isLower = before !== undefined && (stored?.position ?? 0) < before.position;
    const wentBack = isLower && (await this.log.continuesFrom(stream, before));
    this.setSaved(stored);
    if (!wentBack) return stored && !isSame(before, stored) ? 'moved' : 'same';
    this.logger.error(
      { consumer, stream, from: before.position, to: stored?.position ?? 0 },
      'Postgres went back in time: it failed over or was restored; reading the log again from its position',
    );
    return 'went back';
  }

  /** Moves to `mark` in the transaction of `work`. If that stores nothing, the move is saved within `SAVE_DELAY`. */
  async moveWith(mark: Mark, work: (advance: Advance) => Promise<void>): Promise<void> {
    const due = this.unsaved?.due ?? performance.now() + SAVE_DELAY;
    let advanced = false;
    await work(async (transaction) => {
      await this.move(transaction, mark);
      advanced = true;
    });
    if (advanced) this.setSaved(mark);
    else if (performance.now() >= due) await this.save(mark);
    else this.unsaved = { mark, due };
  }

  /** For a quiet log: saves what is unsaved, or else looks whether Postgres still has the position. */
  flush(): Promise<void> {
    return this.unsaved ? this.save(this.unsaved.mark) : this.confirm();
  }

  async save(mark: Mark): Promise<void> {
    await this.move(this.store, mark);
    this.setSaved(mark);
  }

  private async confirm(): Promise<void> {
    if (!isSame(this.saved, await selectPosition(this.store, this.consumer, this.stream))) throw new PositionChanged();
  }

  private async move(sql: Sql, to: Mark): Promise<void> {
    if (!(await movePosition(sql, this.consumer, this.stream, this.saved, to))) throw new PositionChanged();
  }

  private setSaved(mark: Mark | undefined): void {
    this.saved = mark;
    this.unsaved = undefined;
  }
}

function isSame(a: Mark | undefined, b: Mark | undefined): boolean {
  return a?.position === b?.position && a?.time === b?.time;
}
