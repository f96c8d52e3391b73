// This module measures for how long something has given signs of life without a break.

export class Uptime {
  private since = 0;
  private last = -Infinity;

  /** A longer gap, in milliseconds, means that it or this process was away. */
  constructor(private readonly longestGap: number) {}

  get isUp(): boolean {
    return performance.now() - this.last < this.longestGap;
  }

  /** Up to the last sign; 0 while it is away. */
  get seconds(): number {
    return this.isUp ? (this.last - this.since) / 1000 : 0;
  }

  get secondsSinceSign(): number {
    return (performance.now() - this.last) / 1000;
  }

  onSign(): void {
    const now = performance.now();
    if (!this.isUp) this.since = now;
    this.last = now;
  }

  onBreak(): void {
    this.last = -Infinity;
  }
}
