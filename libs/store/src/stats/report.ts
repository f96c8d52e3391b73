// This module sums up the runs of a period: in all, by time, and by the values of a label.
import type { ToolMetrics } from '#libs/events';
import type { Prices } from '#libs/prices';
import type { Database, Sql } from '../sql.js';
import { TimeSlice } from '../time-slice.js';
import { Counters, withCosts, type Cost, type Outcomes } from './counters.js';
import { selectExtras, type Extra, type Grouping } from './extras.js';
import { selectLargeGroups, SPANS, startOf } from './groups.js';
import { selectLabelValues } from './label-values.js';
import { selectParts } from './parts.js';
import { isCatchingUp } from './refresh.js';
import { preferIndexes, type Period, type RunFilter } from './run-stats.js';

const DAY = 86_400;
/** A bucket shorter than a rollup has its runs read one by one, and these lengths keep that to about 8 small groups. */
const BUCKET_SECONDS = [60, 300, 3_600, 7_200, ...[1, 7, 30, 365, 3_650, 36_600].map((days) => days * DAY)];
const MOST_BUCKETS = 100;
const MOST_NAMES = 100;

export interface StatsQuery {
  period: Period;
  filter: RunFilter;
  prices: Prices;
  /** The name of a label. */
  groupBy?: string;
}

interface Sums extends Cost {
  usage: ReturnType<Counters['usage']>;
  feedback: ReturnType<Counters['feedback']>;
}

interface Groups {
  groups: (Sums & { value: string | null; runs: number })[];
  other_groups: (Sums & { runs: number }) | null;
}

export interface StatsReport extends Outcomes, Sums, Partial<Groups> {
  bucket_seconds: number;
  exact_percentiles: boolean;
  catching_up: boolean;
  buckets: (Outcomes & Cost & { start: string })[];
  models: ReturnType<Counters['models']>;
  tools: ToolMetrics[];
}

/** Of the runs that were created in the period and pass the filter. */
export function selectStats(store: Database, query: StatsQuery): Promise<StatsReport> {
  // Sums that are read apart must agree, since one is taken from another.
  return store.transaction((sql) => report(sql, query), { snapshot: true });
}

async function report(sql: Sql, query: StatsQuery): Promise<StatsReport> {
  const { period, filter, prices, groupBy } = query;
  const [since, until] = period;
  const seconds = BUCKET_SECONDS.find((length) => (until - since) / 1000 <= length * MOST_BUCKETS)!;
  const width = seconds * 1000;
  await preferIndexes(sql);
  const large = await selectLargeGroups(sql, [filter.tenant]);
  const grouping = groupBy ? { name: groupBy, ...(await selectLabelValues(sql, groupBy, period, filter)) } : undefined;
  const { parts, exact } = await selectParts(sql, period, filter, { large, width, needsPercentiles: true });
  const extras = await selectExtras(sql, query, width, grouping);
  const buckets = new Map<number, Counters>();
  for (let start = startOf(since, width); start < until; start += width) buckets.set(start, new Counters());
  for (const [time, counters] of parts) buckets.get(startOf(time, width))!.add(withCosts(counters, time, prices));
  for (const { time, counters } of extras) buckets.get(startOf(time, width))!.add(counters);
  const total = new Counters();
  for (const bucket of buckets.values()) total.add(bucket.list());
  return {
    bucket_seconds: seconds,
    ...total.outcomes(),
    exact_percentiles: exact,
    catching_up: await isCatchingUp(sql),
    buckets: [...buckets].map(([start, bucket]) => ({
      start: new Date(start).toISOString(),
      ...bucket.outcomes(),
      ...bucket.cost(),
    })),
    ...sumsOf(total),
    models: total.models().slice(0, MOST_NAMES),
    tools: total.tools().slice(0, MOST_NAMES),
    ...(grouping && groupsOf(await sumByValue(sql, query, grouping, large, extras), total, grouping.isComplete)),
  };
}

async function sumByValue(
  sql: Sql,
  { period, filter, prices }: StatsQuery,
  { name, values }: Grouping,
  large: Set<string>,
  extras: Extra[],
): Promise<Map<string, Counters>> {
  const sums = new Map(values.map((value) => [value, new Counters()]));
  const reading = { large, width: SPANS[0], needsPercentiles: false };
  for (const [value, sum] of sums) {
    const { parts } = await selectParts(
      sql,
      period,
      { ...filter, labels: { ...filter.labels, [name]: value } },
      reading,
    );
    // Pricing a day at once is much quicker than pricing each run.
    const days = new Map<number, Counters>();
    await new TimeSlice().forEach(parts, ([time, counters]) => {
      const day = startOf(time, SPANS[0]);
      if (!days.has(day)) days.set(day, new Counters());
      days.get(day)!.add(counters);
    });
    for (const [day, counters] of days) sum.add(withCosts(counters.list(), day, prices));
  }
  for (const { value, counters } of extras) if (value !== null) sums.get(value)!.add(counters);
  return sums;
}

/** If the values are complete, the runs that they leave over are those without the label. */
function groupsOf(sums: Map<string, Counters>, total: Counters, isComplete: boolean): Groups {
  const rest = new Counters();
  rest.add(total.list());
  for (const sum of sums.values()) rest.add(sum.list(), -1);
  const listed: [string | null, Counters][] = [...sums].sort(([a, x], [b, y]) => y.runs - x.runs || a.localeCompare(b));
  if (isComplete) listed.push([null, rest]);
  return {
    groups: listed
      .filter(([, { runs }]) => runs > 0)
      .map(([value, sum]) => ({ value, runs: sum.runs, ...sumsOf(sum) })),
    other_groups: isComplete ? null : { runs: rest.runs, ...sumsOf(rest) },
  };
}

function sumsOf(counters: Counters): Sums {
  return { usage: counters.usage(), ...counters.cost(), feedback: counters.feedback() };
}
