// This module bounds the memory that unacknowledged events take.
import { quote, RunfeedError } from '#libs/events';
import { BufferFullError } from '../errors.js';

const DEFAULT_LIMIT = 64 * 1024 * 1024;

/** Counts the bytes of a feed's unacknowledged events. */
export class ByteBudget {
  private used = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly limit: number = DEFAULT_LIMIT) {
    if (typeof limit === 'number' && limit >= 1) return;
    throw new RunfeedError('invalid_request', `"maxBufferBytes" must be a positive number; got ${quote(limit)}.`);
  }

  /** Half, so that several producers that were told of room at once all find some. */
  get hasRoom(): boolean {
    return this.used <= this.limit / 2;
  }

  /** While there is room an event of any size is taken, or a large one could wait for ever. */
  take(bytes: number, evenIfFull: boolean): void {
    if (this.used + bytes > this.limit && !this.hasRoom && !evenIfFull) throw new BufferFullError(this.limit);
    this.used += bytes;
  }

  release(bytes: number): void {
    this.used -= bytes;
    if (this.hasRoom) for (const wake of this.waiting) wake();
  }

  /** Resolves when there is room or the signal aborts. */
  room(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.waiting.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.waiting.add(wake);
      signal.addEventListener('abort', wake);
      if (this.hasRoom || signal.aborted) wake();
    });
  }
}
