// This module declares what the query functions need of a database. store.ts provides it.

/**
 * What query functions run on: the pool, or one transaction. `bigint` columns come back as numbers.
 * In `text`, `runfeed.` stands for the schema of the namespace, so users' text belongs in `values`.
 */
export interface Sql {
  query<Row = never>(text: string, values?: unknown[]): Promise<Row[]>;
}

/** The pool, which can also start a transaction. */
export interface Database extends Sql {
  readonly schema: string;
  /** With `snapshot`, all its statements see the same data. */
  transaction<T>(work: (sql: Sql) => Promise<T>, options?: { snapshot: boolean }): Promise<T>;
}

/** The pool, as requests read from it. */
export interface SharedSql {
  /** Its queries take only the tenant's share of the connections. */
  forTenant(tenant: string): Sql;
}

/** Gathers the values of a statement that is put together from parts. */
export class Placeholders {
  readonly values: unknown[] = [];
  /** Gives what stands for the value in the text. */
  readonly add = (value: unknown): string => `$${this.values.push(value)}`;
}
