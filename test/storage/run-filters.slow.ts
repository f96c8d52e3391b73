import { listRuns, type RunQuery } from '#libs/store';
import { pagesRead } from '../support/pages-read.js';
import { startStack, type Stack } from '../support/stack.js';

const RUNS = Number(process.env.RUNS ?? 100_000);
let stack: Stack;

// The rare values are those of the oldest runs, which a scan from the newest would reach last.
beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
  await stack.query(
    `ALTER TABLE runfeed.runs DISABLE TRIGGER queue_stats;
     INSERT INTO runfeed.runs (run_id, status, error_code, created_at, updated_at, in_log)
     SELECT kind || '-' || n, 'failed', kind, date_trunc('second', now()) + n * interval '1 s', now(), false
     FROM generate_series(1, ${RUNS}) AS n, LATERAL (SELECT CASE WHEN n <= 20 THEN 'rare' ELSE 'common' END AS kind) AS its;
     INSERT INTO runfeed.run_stats (run_id, created_at, status, labels, input_tokens, output_tokens, cached_input_tokens,
       reasoning_tokens, models, tools)
     SELECT run_id, created_at, status, labels, 0, 0, 0, 0, jsonb_build_array(jsonb_build_object('model', error_code)),
       jsonb_build_array(jsonb_build_object('name', error_code)) FROM runfeed.runs;
     ANALYZE runfeed.runs, runfeed.run_stats`,
  );
  await stack.query('VACUUM runfeed.run_stats');
}, 600_000);
afterAll(() => stack.stop());

test('a page by id, tool, model or error code reads a few pages, for a rare value and a common one', async () => {
  const pages: Record<string, number> = {};
  for (const filter of ['idPrefix', 'tool', 'model', 'errorCode'] satisfies (keyof RunQuery)[]) {
    for (const value of ['rare', 'common']) {
      const query = { tenant: 'default', [filter]: value, limit: 20 };
      pages[`${filter} ${value}`] = await pagesRead(stack, async (sql) =>
        expect(await listRuns(sql, query)).toHaveLength(20),
      );
    }
  }
  process.stdout.write(`Pages read: ${JSON.stringify(pages)}\n`);
  expect(Object.entries(pages).filter(([, count]) => count > 400)).toEqual([]);
});
