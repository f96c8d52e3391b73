// This module holds a set that only grows, and that can be copied in constant time.

/** Copies share their storage, of which each sees the first `size` values. */
export class GrowingSet {
  size = 0;
  private places = new Map<string, number>();

  has(value: string): boolean {
    return this.placeOf(value) < this.size;
  }

  /** How many values were added before this one. */
  placeOf(value: string): number {
    return this.places.get(value) ?? Infinity;
  }

  add(value: string): void {
    if (this.has(value)) return;
    const copyWentElsewhere = this.places.size > this.size && this.placeOf(value) !== this.size;
    if (copyWentElsewhere) this.places = new Map([...this.places].slice(0, this.size));
    this.places.set(value, this.size++);
  }

  copy(): GrowingSet {
    const copy = new GrowingSet();
    [copy.size, copy.places] = [this.size, this.places];
    return copy;
  }
}
