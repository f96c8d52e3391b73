import { listRuns, selectDueRuns, selectOverdueRuns, selectReaperWork } from '#libs/store';
import { pagesRead } from '../support/pages-read.js';
import { startStack, type Stack } from '../support/stack.js';

let stack: Stack;

beforeAll(async () => {
  stack = await startStack();
  await stack.query(
    `INSERT INTO runfeed.runs (run_id, last_sequence, options, created_at, updated_at, in_log, waiting, waiting_until)
     SELECT 'run_' || n, 3, '{"idle_timeout":20}', now() - interval '2 days' + n * interval '1 s', now() - interval '1 day',
            false, 'input', now() + interval '1 day' + n * interval '1 s'
     FROM generate_series(1, 100000) AS n`,
  );
  await stack.query('ANALYZE runfeed.runs');
}, 120_000);
afterAll(() => stack.stop());

test('the reaper and the list read a few pages, although 100,000 runs are suspended', async () => {
  const now = new Date();
  const pages = {
    atRest: await pagesRead(stack, async (sql) =>
      expect(await selectReaperWork(sql)).toMatchObject({ limited: false }),
    ),
    due: await pagesRead(stack, (sql) => selectDueRuns(sql, now, 2_000)),
    overdue: await pagesRead(stack, (sql) => selectOverdueRuns(sql, { now, storedThrough: now }, 3600, 2_000)),
    input: await pagesRead(stack, async (sql) =>
      expect(await listRuns(sql, { tenant: 'default', waiting: 'input', limit: 100 })).toHaveLength(100),
    ),
    retry: await pagesRead(stack, (sql) => listRuns(sql, { tenant: 'default', waiting: 'retry', limit: 100 })),
  };
  process.stdout.write(`Pages read: ${JSON.stringify(pages)}\n`);
  expect(Object.entries(pages).filter(([, count]) => count > 120)).toEqual([]);
});
