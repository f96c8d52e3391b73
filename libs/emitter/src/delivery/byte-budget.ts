// This module bounds the memory that unacknowledged events take.
import { quote, RunfeedError } from '#libs/events';
import { BufferFullError } from '../errors.js';

const DEFAULT_LIMIT = 64 * 1024 * 1024;
/** The part of the limit that a tenant may hold although others have filled the buffer, until that is twice full. */
const TENANT_RESERVE = 1 / 16;

/** What the budgets of a feed's tenants share. */
interface Total {
  used: number;
  readonly waiting: Map<() => void, ByteBudget>;
}

/** Counts the bytes of a feed's unacknowledged events, for one of its tenants. */
export class ByteBudget {
  private used = 0;

  constructor(
    private readonly limit: number = DEFAULT_LIMIT,
    private readonly total: Total = { used: 0, waiting: new Map() },
  ) {
    if (typeof limit === 'number' && limit >= 1) return;
    throw new RunfeedError('invalid_request', `"maxBufferBytes" must be a positive number; got ${quote(limit)}.`);
  }

  /** Half, so that several producers that were told of room at once all find some. */
  get hasRoom(): boolean {
    const { used, limit, total } = this;
    return total.used <= limit / 2 || (used <= limit * TENANT_RESERVE && total.used < 2 * limit);
  }

  forAnotherTenant(): ByteBudget {
    return new ByteBudget(this.limit, this.total);
  }

  /** While there is room an event of any size is taken, or a large one could wait for ever. */
  take(bytes: number, evenIfFull: boolean): void {
    if (this.total.used + bytes > this.limit && !this.hasRoom && !evenIfFull) throw new BufferFullError(this.limit);
    this.used += bytes;
    this.total.used += bytes;
  }

  release(bytes: number): void {
    this.used -= bytes;
    this.total.used -= bytes;
    for (const [wake, budget] of this.total.waiting) if (budget.hasRoom) wake();
  }

  /** Resolves when there is room or the signal aborts. */
  room(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.total.waiting.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.total.waiting.set(wake, this);
      signal.addEventListener('abort', wake);
      if (this.hasRoom || signal.aborted) wake();
    });
  }
}
