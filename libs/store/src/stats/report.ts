// This module answers for a period: from rollups where they fit, and run by run for the rest.
import type { ToolMetrics } from '#libs/events';
import type { Database, Sql } from '../sql.js';
import { Counters, countersOf, type Counter, type Outcomes } from './counters.js';
import { countRunsIn, labelKey, periodKey, selectLargeGroups, SPANS, startOf } from './groups.js';
import { isCatchingUp } from './refresh.js';
import { selectRollups, type RollupRange } from './rollups.js';
import {
  preferIndexes,
  selectByLabels,
  selectByTime,
  type CountedRun,
  type Period,
  type RunFilter,
} from './run-stats.js';

const DAY = 86_400;
/** A bucket shorter than a rollup has its runs read one by one, and these lengths keep that to about 8 small groups. */
const BUCKET_SECONDS = [60, 300, 3_600, 7_200, ...[1, 7, 30, 365, 3_650, 36_600].map((days) => days * DAY)];
const MOST_BUCKETS = 100;
const MOST_NAMES = 100;
/** Up to this many runs are read one by one, for exact percentiles. */
const EXACT_RUNS = 5_000;
/** Up to this many runs of a label are quick to look through. */
const SEARCHABLE_RUNS = 200_000;

export interface StatsReport extends Outcomes {
  bucket_seconds: number;
  exact_percentiles: boolean;
  catching_up: boolean;
  buckets: (Outcomes & { start: string })[];
  usage: ReturnType<Counters['usage']>;
  models: ReturnType<Counters['models']>;
  tools: ToolMetrics[];
}

/** Counters, and a time in the bucket that they belong to. */
type Part = [time: number, counters: Counter[]];

/** Of the runs that were created in the period and pass the filter. */
export function selectStats(store: Database, period: Period, filter: RunFilter): Promise<StatsReport> {
  const [since, until] = period;
  const seconds = BUCKET_SECONDS.find((length) => (until - since) / 1000 <= length * MOST_BUCKETS)!;
  const width = seconds * 1000;
  return store.transaction(async (sql) => {
    await preferIndexes(sql);
    const { parts, exact } = await selectParts(sql, period, filter, width);
    const buckets = new Map<number, Counters>();
    for (let start = startOf(since, width); start < until; start += width) buckets.set(start, new Counters());
    for (const [time, counters] of parts) buckets.get(startOf(time, width))!.add(counters);
    const total = new Counters();
    for (const bucket of buckets.values()) total.add(bucket.list());
    return {
      bucket_seconds: seconds,
      ...total.outcomes(),
      exact_percentiles: exact,
      catching_up: await isCatchingUp(sql),
      buckets: [...buckets].map(([start, bucket]) => ({ start: new Date(start).toISOString(), ...bucket.outcomes() })),
      usage: total.usage(),
      models: total.models().slice(0, MOST_NAMES),
      tools: total.tools().slice(0, MOST_NAMES),
    };
  });
}

async function selectParts(
  sql: Sql,
  period: Period,
  filter: RunFilter,
  width: number,
): Promise<{ parts: Part[]; exact: boolean }> {
  const exactly = (runs: CountedRun[]): { parts: Part[]; exact: boolean } => ({
    parts: runs.map((run) => [run.created_ms, countersOf(run, (ms) => ms)]),
    exact: true,
  });
  const { tenant, labels } = filter;
  const large = await selectLargeGroups(sql, [tenant]);
  const keys = Object.entries(labels).map((label) => labelKey(tenant, ...label));
  if (keys.some((key) => !large.has(key))) return exactly(await selectByLabels(sql, period, filter));

  const { ranges, rest } = divide(tenant, period, width, large);
  const [rollups, runs] = await Promise.all([selectRollups(sql, ranges, filter), selectByTime(sql, rest, filter)]);
  if (rollups.length === 0) return exactly(runs);
  const parts = rollups.map(({ start_ms, counters }): Part => [start_ms, JSON.parse(counters) as Counter[]]);
  if (!hasMoreRunsThan(parts, EXACT_RUNS - runs.length)) {
    // The period may hold a great many other runs, which the index of labels passes over.
    const isSelective = keys.length > 1 || (keys[0] && (await countRunsIn(sql, keys[0])) <= SEARCHABLE_RUNS);
    if (isSelective) return exactly(await selectByLabels(sql, period, filter));
    const periods = rollups.map(({ start_ms, span_ms }): Period => [start_ms, start_ms + span_ms]);
    return exactly([...runs, ...(await selectByTime(sql, periods, filter))]);
  }
  for (const run of runs) parts.push([run.created_ms, countersOf(run)]);
  return { parts, exact: false };
}

function hasMoreRunsThan(parts: Part[], limit: number): boolean {
  const sum = new Counters();
  return parts.some(([, counters]) => {
    sum.add(counters);
    return sum.runs > limit;
  });
}

/** Covers a period with the longest rollups that lie within it and within a bucket. The rest has no rollups. */
function divide(
  tenant: string,
  whole: Period,
  width: number,
  large: Set<string>,
): { ranges: RollupRange[]; rest: Period[] } {
  const ranges: RollupRange[] = [];
  const rest: Period[] = [];
  const cover = ([since, until]: Period, level: number): void => {
    const span = SPANS[level]!;
    for (let start = since, end; start < until; start = end) {
      const fits = span <= width && start % span === 0 && start + span <= until;
      end = fits ? startOf(until, span) : Math.min(startOf(start, span) + span, until);
      if (fits) ranges.push({ span, period: [start, end] });
      else if (large.has(periodKey(tenant, start, span))) cover([start, end], level + 1);
      else rest.push([start, end]);
    }
  };
  cover(whole, 0);
  return { ranges, rest };
}
