import type { Sql } from '#libs/store';
import type { Stack } from './stack.js';

/** How many pages Postgres reads for a query. */
export async function pagesRead(stack: Stack, run: (sql: Sql) => Promise<unknown>) {
  let pages = 0;
  const query = async (text: string, values?: unknown[]) => {
    const [row] = await stack.query(`EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${text}`, values);
    const [{ Plan: plan }] = row['QUERY PLAN'];
    pages += plan['Shared Hit Blocks'] + plan['Shared Read Blocks'];
    return stack.query(text, values);
  };
  await run({ query } as Sql);
  return pages;
}
