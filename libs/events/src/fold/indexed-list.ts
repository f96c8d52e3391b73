// This module lets the fold change a view's lists without copying them for each event.
import { Positions } from './positions.js';

/**
 * One of a view's lists while events are folded into it. It leaves the list that it began with unchanged, and finds
 * the items that are still open without going through the others.
 */
export class IndexedList<Item> {
  items: Item[];
  readonly #original: Item[];
  readonly #isOpen: (item: Item) => boolean;
  readonly #keysOf: (item: Item) => string[];
  readonly #positions = new Map<string, Positions>();

  /** `keysOf` gives the keys under which an item is found. Only `replace` may change those of an open item. */
  constructor(items: Item[], isOpen: (item: Item) => boolean, keysOf: (item: Item) => string[]) {
    this.items = this.#original = items;
    this.#isOpen = isOpen;
    this.#keysOf = keysOf;
    items.forEach((item, at) => isOpen(item) && this.#index(at, keysOf(item)));
  }

  /** The positions of the open items with this key, oldest first. It is no copy, and holds only until the list changes. */
  find(key: string): readonly number[] {
    return this.#positions.get(key)?.all() ?? [];
  }

  findLast(key: string): number | undefined {
    return this.#positions.get(key)?.last;
  }

  count(key: string): number {
    return this.#positions.get(key)?.size ?? 0;
  }

  /** Adds an item, and gives its position. */
  add(item: Item): number {
    const at = this.items.length;
    this.update(at, item);
    if (this.#isOpen(item)) this.#index(at, this.#keysOf(item));
    return at;
  }

  /** Takes out the items from this position on, and gives them. */
  removeFrom(first: number): Item[] {
    if (this.items === this.#original) this.items = [...this.items];
    const removed = this.items.splice(first);
    removed.forEach((item, at) => this.#isOpen(item) && this.#unindex(first + at, this.#keysOf(item)));
    return removed;
  }

  update(at: number, changes: Partial<Item>): void {
    if (this.items === this.#original) this.items = [...this.items];
    // Not a spread: in V8, adding a field to a spread copy makes a new hidden class each time, which is far slower.
    this.items[at] = Object.assign({}, this.items[at]!, changes);
  }

  /** Like `update`, for an item that is open afterwards and whose keys may change. */
  replace(at: number, item: Item): void {
    const old = this.items[at]!;
    const [before, after] = [this.#isOpen(old) ? this.#keysOf(old) : [], this.#keysOf(item)];
    const lost = before.filter((key) => !after.includes(key));
    const gained = after.filter((key) => !before.includes(key));
    this.#unindex(at, lost);
    this.#index(at, gained);
    this.update(at, item);
  }

  close(at: number, changes: Partial<Item>): void {
    this.#unindex(at, this.#keysOf(this.items[at]!));
    this.update(at, changes);
  }

  #index(at: number, keys: string[]): void {
    for (const key of keys) {
      const positions = this.#positions.get(key);
      if (positions) positions.add(at);
      else this.#positions.set(key, new Positions(at));
    }
  }

  #unindex(at: number, keys: string[]): void {
    for (const key of keys) {
      const positions = this.#positions.get(key);
      positions?.delete(at);
      if (positions?.size === 0) this.#positions.delete(key);
    }
  }
}
