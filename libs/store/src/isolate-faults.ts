// This module keeps one bad item from failing the work on many, within a transaction.
import type { Sql } from './sql.js';
import { isItemFault } from './store.js';

/** Halves the items until one that fails is alone, and sets that one aside. Gives the results of the others. */
export async function isolateFaults<Item, Result>(
  sql: Sql,
  items: Item[],
  work: (items: Item[]) => Promise<Result[]>,
  setAside: (item: Item, error: unknown) => Promise<void>,
): Promise<Result[]> {
  if (items.length === 0) return [];
  await sql.query('SAVEPOINT items');
  try {
    const results = await work(items);
    await sql.query('RELEASE items');
    return results;
  } catch (error) {
    if (!isItemFault(error)) throw error;
    await sql.query('ROLLBACK TO items; RELEASE items');
    if (items.length === 1) {
      await setAside(items[0]!, error);
      return [];
    }
  }
  const half = items.length >> 1;
  const first = await isolateFaults(sql, items.slice(0, half), work, setAside);
  return [...first, ...(await isolateFaults(sql, items.slice(half), work, setAside))];
}
