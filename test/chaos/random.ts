/** A small seeded generator (an LCG), so that a seed gives the same faults and runs. Their timing is the machine's. */
export class Random {
  constructor(private state: number) {
    for (let warmUp = 0; warmUp < 5; warmUp++) this.fraction();
  }

  fraction() {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    return this.state / 2 ** 32;
  }

  /** Both included. */
  between(least: number, most: number) {
    return least + Math.floor(this.fraction() * (most - least + 1));
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.between(0, items.length - 1)];
  }

  fork() {
    return new Random(this.between(0, 2 ** 31));
  }
}
