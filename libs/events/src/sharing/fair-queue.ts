// This module lets tenants wait their turns for a few places, such as connections.
import { RunfeedError } from '../errors.js';
import { Shares } from './shares.js';

export interface Patience {
  milliseconds: number;
  /** Of the `unavailable` that a longer wait ends in. */
  message: string;
}

/** Places are shared by the rule of `Shares`. Waiting tenants take turns, and each one's work keeps its order. */
export class FairQueue {
  private readonly shares = new Shares();
  /** The tenant that was served longest ago comes first. */
  private readonly waiting = new Map<string, Set<() => void>>();

  constructor(
    public places: number,
    private readonly patience?: Patience,
  ) {}

  appliesTo(tenant: string): boolean {
    return this.shares.appliesTo(tenant);
  }

  async run<T>(tenant: string, work: () => Promise<T>): Promise<T> {
    await this.enter(tenant);
    try {
      return await work();
    } finally {
      this.leave(tenant);
    }
  }

  /** Takes a place until `leave`. Gives a promise if it must wait for one. */
  enter(tenant: string): Promise<void> | undefined {
    if (!this.waiting.has(tenant) && this.take(tenant)) return undefined;
    const line = this.waiting.get(tenant) ?? new Set();
    this.waiting.set(tenant, line);
    return new Promise((resolve, reject) => {
      const { patience } = this;
      const giveUp = (): void => {
        line.delete(admit);
        if (line.size === 0) this.waiting.delete(tenant);
        reject(new RunfeedError('unavailable', patience!.message));
      };
      const timer = patience && setTimeout(giveUp, patience.milliseconds);
      const admit = (): void => {
        clearTimeout(timer);
        resolve();
      };
      line.add(admit);
    });
  }

  leave(tenant: string): void {
    this.shares.add(tenant, -1);
    // A tenant that is served moves to the end, where this loop meets it again.
    for (const [next, line] of this.waiting) {
      if (this.shares.used >= this.places) return;
      if (!this.take(next)) continue;
      const [admit] = line;
      line.delete(admit!);
      this.waiting.delete(next);
      if (line.size > 0) this.waiting.set(next, line);
      admit!();
    }
  }

  private take(tenant: string): boolean {
    const hasRoom = this.shares.admits(tenant, 1, this.places);
    if (hasRoom) this.shares.add(tenant, 1);
    return hasRoom;
  }
}
