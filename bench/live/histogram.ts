// A histogram keeps millions of latencies at the cost of one increment each.

const BUCKETS_PER_MS = 20;
const LONGEST_MS = 60_000;

export class Histogram {
  private readonly counts = new Uint32Array(LONGEST_MS * BUCKETS_PER_MS);

  record(ms: number): void {
    const bucket = Math.ceil(ms * BUCKETS_PER_MS);
    if (bucket < this.counts.length) this.counts[bucket]!++;
  }

  /** Of `expected` values, those that were never recorded count as infinite. */
  percentile(share: number, expected: number): number {
    let counted = 0;
    const bucket = this.counts.findIndex((count) => (counted += count) >= expected * share);
    return bucket === -1 ? Infinity : bucket / BUCKETS_PER_MS;
  }
}
