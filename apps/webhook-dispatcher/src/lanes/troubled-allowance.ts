// This module paces the work done for troubled endpoints. A refused connection frees its place at once, so a cap on
// lanes alone would let dead endpoints take all of a dispatcher's time.

const LANES = 16;
const PERIOD = 200;

/** Allows so many lanes in each period, for all troubled endpoints together. */
export class TroubledAllowance {
  private left = 0;
  private periodEnds = 0;

  /** The lanes that may be leased now. */
  available(): number {
    if (this.renewsIn === 0) [this.left, this.periodEnds] = [LANES, performance.now() + PERIOD];
    return this.left;
  }

  spend(lanes: number): void {
    this.left -= lanes;
  }

  get isSpent(): boolean {
    return this.left <= 0;
  }

  /** In milliseconds. */
  get renewsIn(): number {
    return Math.max(this.periodEnds - performance.now(), 0);
  }
}
