import { listRuns, selectChatRuns, selectListings, type Sql } from '#libs/store';
import { pagesRead } from '../support/pages-read.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;

// Every run has the same labels, and those of the small tenants are the oldest.
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  await stack.query(
    `INSERT INTO runfeed.runs (run_id, tenant, labels, created_at, updated_at, in_log, waiting)
     SELECT runfeed.run_key(tenant, 'run_' || n), tenant, '{"chat":"c","env":"prod"}', now() + n * interval '1 s', now(), false, 'input'
     FROM generate_series(1, 100000) AS n,
          LATERAL (SELECT CASE WHEN n <= 20 THEN 'default' WHEN n <= 40 THEN 'small' ELSE 'huge' END AS tenant) AS its`,
  );
  await stack.query(
    "INSERT INTO runfeed.run_labels (tenant, run_id, name, value) SELECT tenant, run_id, 'env', 'prod' FROM runfeed.runs",
  );
  await stack.query('ANALYZE runfeed.runs, runfeed.run_labels');
});
afterAll(() => stack.stop());

test.each(['default', 'small'])('the tenant %s reads a few pages beside one of 100,000 runs', async (tenant) => {
  const [labels, limit] = [{ env: 'prod' }, 100];
  const queries: Record<string, (sql: Sql) => Promise<unknown[]>> = {
    all: (sql) => listRuns(sql, { tenant, limit }),
    status: (sql) => listRuns(sql, { tenant, statuses: ['running'], limit }),
    waiting: (sql) => listRuns(sql, { tenant, waiting: 'input', limit }),
    label: (sql) => listRuns(sql, { tenant, labels, limit }),
    chat: (sql) => selectChatRuns(sql, { tenant, chatId: 'c', direction: 'older', limit }),
    stream: (sql) => selectListings(sql, { tenant, labels }, { after: 0, floor: 0, limit }),
  };
  const pages: Record<string, number> = {};
  for (const [name, query] of Object.entries(queries))
    pages[name] = await pagesRead(stack, async (sql) => expect(await query(sql)).toHaveLength(20));
  process.stdout.write(`Pages read: ${JSON.stringify(pages)}\n`);
  expect(Object.entries(pages).filter(([, count]) => count > 120)).toEqual([]);
});
