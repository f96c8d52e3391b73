// This module reads the counters of a period: from rollups where they fit, and run by run for the rest.
import type { Sql } from '../sql.js';
import { Counters, countersOf, type Counter } from './counters.js';
import { countRunsIn, labelKey, periodKey, SPANS, startOf } from './groups.js';
import { selectRollups, type RollupRange } from './rollups.js';
import { selectByLabels, selectByTime, type CountedRun, type Period, type RunFilter } from './run-stats.js';

/** Up to this many runs are read one by one, for exact percentiles. */
const EXACT_RUNS = 5_000;
/** Up to this many runs of a label are quick to look through. */
const SEARCHABLE_RUNS = 200_000;

/** Counters, and a time in the bucket and the day that they belong to. */
export type Part = [time: number, counters: Counter[]];

export interface Reading {
  /** The tenant's large groups. */
  large: Set<string>;
  /** Of a bucket, in milliseconds. */
  width: number;
  needsPercentiles: boolean;
}

export async function selectParts(
  sql: Sql,
  period: Period,
  filter: RunFilter,
  { large, width, needsPercentiles }: Reading,
): Promise<{ parts: Part[]; exact: boolean }> {
  const exactly = (runs: CountedRun[]): { parts: Part[]; exact: boolean } => ({
    parts: runs.map((run) => [run.created_ms, countersOf(run, (ms) => ms)]),
    exact: true,
  });
  const { tenant, labels } = filter;
  const keys = Object.entries(labels).map((label) => labelKey(tenant, ...label));
  if (keys.some((key) => !large.has(key))) return exactly(await selectByLabels(sql, period, filter));

  const { ranges, rest } = divide(tenant, period, width, large);
  const [rollups, runs] = await Promise.all([selectRollups(sql, ranges, filter), selectByTime(sql, rest, filter)]);
  if (rollups.length === 0) return exactly(runs);
  const parts = rollups.map(({ start_ms, counters }): Part => [start_ms, JSON.parse(counters) as Counter[]]);
  if (needsPercentiles && !hasMoreRunsThan(parts, EXACT_RUNS - runs.length)) {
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
