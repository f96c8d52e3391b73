// This suite checks that `GET /v1/stats` answers within a second with a million runs stored. STATS_RUNS sets another number.
import { startEmbeddedPostgres } from '#libs/embedded';
import { SEED_RUNS, STATS_WORK_LEFT } from '../../test/support/seeded-runs.js';
import { query, until } from '../../test/support/servers.js';
import type { Measurements } from '../measure.js';
import { startRunfeed, type Runfeed } from '../systems/runfeed.js';
import type { Scope } from '../systems/system.js';
import type { Suite } from './suite.js';

const RUNS = Number(process.env.STATS_RUNS ?? 1_000_000);
const RUNS_AT_ONCE = 20_000;
const [HOUR, DAY] = [3_600_000, 86_400_000];
const LONGEST_WAIT = HOUR;
/** These undo the tuning of the embedded Postgres. */
export const POSTGRES_DEFAULTS = {
  shared_buffers: '128MB',
  max_wal_size: '1GB',
  checkpoint_timeout: '5min',
  jit: 'on',
};

/** Back from the newest run. None begins on a whole minute, so each has edges that its longest rollups do not cover. */
const PERIODS = [HOUR, 8 * HOUR, DAY, 7 * DAY, 31 * DAY, 400 * DAY].map((length) => length - 1_234);
const FILTERS = {
  'no label': '',
  'label on most': '&label=env:prod',
  'label on 5%': '&label=agent:3',
  'rare label': '&label=user:7',
  'two labels': '&label=env:prod&label=region:eu',
  'by a label with 20 values': '&group_by=label:agent',
  'by a label with a value for 5 runs': '&group_by=label:user',
};

async function timeAnswer({ api }: Runfeed, parameters: string): Promise<{ ms: number; runs: number }> {
  const start = performance.now();
  const { status, body } = await api.get(`/v1/stats?${parameters}`);
  if (status !== 200) throw new Error(`${parameters} got ${status}.`);
  return { ms: performance.now() - start, runs: body.runs.total };
}

/** Each request is made once, as soon as the metrics are written, and nothing is vacuumed or analysed for it. */
async function measure(scope: Scope, spread: number): Promise<Measurements> {
  const postgres = await startEmbeddedPostgres(scope.directory(), { settings: POSTGRES_DEFAULTS });
  scope.defer(() => postgres.stop());
  const runfeed = await startRunfeed(scope, { DATABASE_URL: postgres.url });
  const now = Date.now();
  const start = performance.now();
  for (let first = 1; first <= RUNS; first += RUNS_AT_ONCE)
    await query(postgres.url, SEED_RUNS, [
      first,
      Math.min(first + RUNS_AT_ONCE - 1, RUNS),
      new Date(now),
      spread / RUNS,
    ]);
  await until(async () => (await query(postgres.url, STATS_WORK_LEFT)).length === 0, 'the metrics', LONGEST_WAIT);
  const measurements: Measurements = { 'seeded and counted, runs/s': (RUNS * 1000) / (performance.now() - start) };

  const last = (period: number): string => `since=${now - period}&until=${now}`;
  for (const [name, filter] of Object.entries(FILTERS)) {
    const answers = [];
    for (const period of PERIODS) answers.push(await timeAnswer(runfeed, last(period) + filter));
    const { runs } = answers.at(-1)!;
    if (filter.startsWith('&label') ? runs === 0 : runs !== RUNS)
      throw new Error(`With ${name}, ${runs} runs were counted.`);
    measurements[`${name}, ms`] = Math.max(...answers.map(({ ms }) => ms));
  }
  return measurements;
}

const SPREADS = { month: 30 * DAY, hour: HOUR - 60_000 };

export const STATS: Suite = {
  title: `The slowest answer over ${PERIODS.length} periods, with ${RUNS} runs created in a month or in an hour`,
  subjects: Object.fromEntries(
    Object.entries(SPREADS).map(([name, spread]) => [name, (scope: Scope) => measure(scope, spread)]),
  ),
  targets: Object.keys(SPREADS).flatMap((spread) =>
    Object.keys(FILTERS).map((name) => ({
      what: `Milliseconds for the statistics of runs from one ${spread}, ${name}`,
      value: (of) => of(spread, `${name}, ms`),
      atMost: 1_000,
    })),
  ),
};
