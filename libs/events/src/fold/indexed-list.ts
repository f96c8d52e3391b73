// This module lets the fold change a view's lists without copying them for each event.

/**
 * One of a view's lists while events are folded into it. It leaves the list that it began with unchanged, and finds
 * the items that are still open without going through the others.
 */
export class IndexedList<Item> {
  items: Item[];
  readonly #original: Item[];
  readonly #keysOf: (item: Item) => string[];
  readonly #positions = new Map<string, number[]>();

  /** `keysOf` gives the keys under which an item is found. They must not change while it is open. */
  constructor(items: Item[], isOpen: (item: Item) => boolean, keysOf: (item: Item) => string[]) {
    this.items = this.#original = items;
    this.#keysOf = keysOf;
    items.forEach((item, at) => isOpen(item) && this.#index(at));
  }

  /** The positions of the open items with this key, oldest first. It is no copy: `add` and `close` change it. */
  find(key: string): readonly number[] {
    return this.#positions.get(key) ?? [];
  }

  /** Adds an open item, and gives its position. */
  add(item: Item): number {
    const at = this.items.length;
    this.update(at, item);
    this.#index(at);
    return at;
  }

  update(at: number, changes: Partial<Item>): void {
    if (this.items === this.#original) this.items = [...this.items];
    // Not a spread: in V8, adding a field to a spread copy makes a new hidden class each time, which is far slower.
    this.items[at] = Object.assign({}, this.items[at]!, changes);
  }

  close(at: number, changes: Partial<Item>): void {
    for (const key of this.#keysOf(this.items[at]!)) {
      const positions = this.#positions.get(key) ?? [];
      const place = positions.at(-1) === at ? positions.length - 1 : positions.indexOf(at);
      if (place >= 0) positions.splice(place, 1);
      if (positions.length === 0) this.#positions.delete(key);
    }
    this.update(at, changes);
  }

  #index(at: number): void {
    for (const key of this.#keysOf(this.items[at]!)) {
      if (!this.#positions.get(key)?.push(at)) this.#positions.set(key, [at]);
    }
  }
}
