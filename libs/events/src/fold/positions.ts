/** Positions in a list, in ascending order. Deleting one does not move the others, so it is quick among many. */
export class Positions {
  #sorted: number[];
  /** Those in `#sorted` that do not count. The last one always counts. */
  #deleted?: Set<number>;

  constructor(first: number) {
    this.#sorted = [first];
  }

  get size(): number {
    return this.#sorted.length - (this.#deleted?.size ?? 0);
  }

  get last(): number | undefined {
    return this.#sorted.at(-1);
  }

  all(): readonly number[] {
    const deleted = this.#deleted;
    if (deleted) this.#sorted = this.#sorted.filter((at) => !deleted.has(at));
    this.#deleted = undefined;
    return this.#sorted;
  }

  add(at: number): void {
    if (!this.#deleted?.delete(at)) this.#sorted.splice(this.#placeOf(at), 0, at);
  }

  delete(at: number): void {
    if (at === this.last) {
      this.#sorted.pop();
      while (this.#deleted?.delete(this.last!)) this.#sorted.pop();
    } else if (this.#sorted[this.#placeOf(at)] === at) (this.#deleted ??= new Set()).add(at);
  }

  /** Where a position is in `#sorted`, or belongs. */
  #placeOf(at: number): number {
    let [low, high] = [0, this.#sorted.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#sorted[middle]! < at) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
