// This module decides how long a feed waits between two requests of tokens, from the round trips that it measures.

/** Milliseconds. A request costs several times what one more run in it does, so even a fast server gets no more. */
const SHORTEST_SPACING = 4;
/** So many milliseconds of even the fastest round trip count as work, since no request is free. */
const LEAST_WORK = 2;
/** A request of up to this many runs shows how far away the server is. */
const FEW_RUNS = 8;

/**
 * What a round trip takes beyond the distance to the server is work, or waiting behind other work. More load makes it
 * longer, so requests start further apart, each run's write holds more tokens, and the writes a second level off.
 * They start no further apart than that: a longer pause puts more runs in the next request, which then takes longer too.
 */
export class Pacer {
  private fastest: number | undefined;
  /** Their median counts, so that one slow answer delays nothing else. */
  private latest: [number, number, number] = [0, 0, 0];

  /** Milliseconds from the start of one request to the start of the next. */
  get spacing(): number {
    const [a, b, c] = this.latest;
    const median = Math.max(Math.min(a, b), Math.min(Math.max(a, b), c));
    const distance = Math.max((this.fastest ?? 0) - LEAST_WORK, 0);
    return Math.max(median - distance, SHORTEST_SPACING);
  }

  record(roundTrip: number, runs: number): void {
    this.latest = [this.latest[1], this.latest[2], roundTrip];
    if (this.fastest !== undefined) this.fastest = Math.min(this.fastest, roundTrip);
    else if (runs <= FEW_RUNS) this.fastest = roundTrip;
  }
}
