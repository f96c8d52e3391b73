import { SEED_RUNS, STATS_WORK_LEFT } from '../support/seeded-runs.js';
import { until } from '../support/servers.js';
import { startStack, type Stack } from '../support/stack.js';

const MIDNIGHT = Date.parse('2026-01-15T00:00:00Z');
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const PERIODS = [
  [-400 * DAY, DAY],
  [-5 * DAY - 123, -20_500],
  [-3 * HOUR, HOUR],
  [-54_321, -1_234],
  [-30 * MINUTE, -40_000],
];
const LABELS = [{}, { env: 'prod' }, { region: 'eu', env: 'prod' }, { user: '7' }, { env: 'prod', agent: '3' }];
const iso = (offset: number) => new Date(MIDNIGHT + offset).toISOString();
let stack: Stack;

const caughtUp = () => until(async () => (await stack.query(STATS_WORK_LEFT)).length === 0, 'the metrics', 100_000);

/** The same metrics, by plain SQL on the documented relations. */
async function expectedOf(tenant: string, since: string, until: string, labels: object) {
  const where = 'WHERE created_at >= $1 AND created_at < $2 AND labels @> $3 AND tenant = $4';
  const select = (statement: string) => stack.query(statement, [since, until, labels, tenant]);
  const percentiles = (column: string) =>
    `percentile_disc('{0.5,0.95}'::float8[]) WITHIN GROUP (ORDER BY ${column}::int)`;
  const [[totals], models, tools] = await Promise.all([
    select(`SELECT count(*)::int AS total, count(*) FILTER (WHERE status = 'failed')::int AS failed,
              ${percentiles('duration_ms')} || ${percentiles('time_to_first_token_ms')} AS times,
              array_agg(extract(epoch FROM created_at)::float8) AS seconds
            FROM runfeed.run_stats ${where}`),
    select(`SELECT model, count(*)::int AS runs, sum(input_tokens)::int AS input_tokens FROM runfeed.run_model_stats
            ${where} GROUP BY 1 ORDER BY sum(input_tokens + output_tokens) DESC, 1`),
    select(`SELECT name, sum(calls)::int AS calls, sum(failures)::int AS failures FROM runfeed.run_tool_stats
            ${where} GROUP BY 1 ORDER BY 3 DESC, 2 DESC, 1`),
  ]);
  return { ...totals, models, tools };
}

async function expectSameAsSql(tenant = 'default', leastRounded = 6) {
  let rounded = 0;
  for (const [since, until] of PERIODS.map((period) => period.map(iso))) {
    for (const labels of LABELS) {
      const filter = Object.entries(labels).map(([name, value]) => `&label=${name}:${value}`);
      const { body } = await stack.api.in(tenant).get(`/v1/stats?since=${since}&until=${until}${filter.join('')}`);
      const { total, failed, times, seconds, models, tools } = await expectedOf(tenant, since, until, labels);
      expect(body).toMatchObject({ runs: { total, failed }, models, tools });
      expect(body.exact_percentiles || total > 5000).toBe(true);
      const given = [body.duration_ms, body.time_to_first_token_ms].flatMap(({ p50, p95 }) => [p50, p95]);
      if (body.exact_percentiles) expect(given).toEqual(times ?? [null, null, null, null]);
      else for (const [at, ms] of given.entries()) expect(Math.abs(ms / times[at] - 1)).toBeLessThanOrEqual(0.01);
      for (const { start, runs } of body.buckets) {
        const from = Date.parse(start) / 1000;
        expect(runs.total).toBe(
          (seconds ?? []).filter((time) => time >= from && time < from + body.bucket_seconds).length,
        );
      }
      if (!body.exact_percentiles) rounded++;
    }
  }
  expect(rounded).toBeGreaterThanOrEqual(leastRounded);
}

beforeAll(async () => {
  stack = await startStack({ apps: ['sse'] });
});
afterAll(() => stack.stop());

test('runs from before an upgrade and runs stored since add up as they do in SQL', async () => {
  await stack.query(SEED_RUNS, [1, 2_500, iso(0), 5 * MINUTE]);
  // As the migration leaves a database that has runs.
  await stack.query("TRUNCATE runfeed.stats_queue; INSERT INTO runfeed.stats_backfill VALUES ('infinity', '')");
  expect((await stack.api.get('/v1/stats')).body.catching_up).toBe(true);
  // All within a minute, so that its seconds get rollups.
  await stack.query(SEED_RUNS, [2_501, 10_000, iso(17_500), 7]);
  await Promise.all([stack.start('persister'), stack.start('persister')]);
  await caughtUp();
  expect(await stack.query('SELECT count(*)::int FROM runfeed.run_stats')).toEqual([{ count: 10_000 }]);
  expect(await stack.query('SELECT DISTINCT span_ms FROM runfeed.stats_rollups')).toHaveLength(4);
  expect((await stack.api.get('/v1/stats')).body.catching_up).toBe(false);
  await expectSameAsSql();
});

test('groups add up as they do in SQL, and what they leave out is counted', async () => {
  const [since, until] = PERIODS[1].map(iso);
  for (const name of ['env', 'agent', 'user']) {
    const { body } = await stack.api.get(`/v1/stats?since=${since}&until=${until}&group_by=label:${name}`);
    const expected = await stack.query(
      `SELECT labels ->> $3 AS value, count(*)::int AS runs, sum(input_tokens)::int AS input FROM runfeed.run_stats
       WHERE created_at >= $1 AND created_at < $2 GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 100`,
      [since, until, name],
    );
    const given = body.groups.map(({ value, runs, usage }) => ({ value, runs, input: usage.input_tokens }));
    expect(new Set(given)).toEqual(new Set(expected));
    const listed = expected.reduce((sum, { runs }) => sum + runs, 0);
    expect(body.other_groups?.runs).toBe(name === 'user' ? body.runs.total - listed : undefined);
  }
});

test("another tenant's runs, with the same ids, labels and times, have rollups of their own", async () => {
  const withKeys = SEED_RUNS.replace("'seed_'", "'acme' || chr(31) || 'seed_'");
  // An envelope holds the plain id.
  const seed = withKeys.replace('run_id, to_char', 'runfeed.id_of(run_id), to_char');
  await stack.query(seed, [2_501, 8_500, iso(17_500), 7]);
  await caughtUp();
  await expectSameAsSql('acme', 2);
  await expectSameAsSql();
});

test('they still do when runs change, and no rollup outlives its runs', async () => {
  await stack.query(`UPDATE runfeed.runs SET labels = labels || '{"region":"eu"}' WHERE run_id LIKE '%1';
                     UPDATE runfeed.runs SET deleted = true WHERE run_id LIKE '%2'`);
  await caughtUp();
  await expectSameAsSql();
  await stack.query('DELETE FROM runfeed.runs');
  await caughtUp();
  for (const table of ['run_stats', 'stats_rollups', 'stats_groups'])
    expect(await stack.query(`SELECT FROM runfeed.${table}`)).toEqual([]);
});
