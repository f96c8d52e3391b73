// This module turns the server's metrics into the overview's charts.
import type { VNode } from 'preact';
import { timeRange } from '../shared/format.js';
import { durationOrNothing, exact, percent } from './format.js';
import type { Interval } from './plot.js';
import { Ranking } from './ranking.js';
import type { Bucket, Stats } from './stats.js';
import { TimeChart } from './time-chart.js';

// Failures are at the foot of a bar, where heights are easiest to compare.
const OUTCOMES = [
  { name: 'Failed', look: 'failed' },
  { name: 'Cancelled', look: 'cancelled' },
  { name: 'Completed', look: 'completed' },
  { name: 'Running', look: 'running' },
] as const;

const TIMINGS = {
  duration_ms: { title: 'Duration', emptyText: 'None of these runs has ended.' },
  time_to_first_token_ms: { title: 'Time to first token', emptyText: 'None of these runs has text or reasoning.' },
};

const TIME_UNITS = [
  { size: 3_600_000, name: 'h' },
  { size: 60_000, name: 'min' },
  { size: 1_000, name: 's' },
];

export type RunFilters = Partial<
  Record<'status' | 'since' | 'until' | 'tool' | 'model' | 'error_code' | 'label', string>
>;

export interface ChartProps {
  stats: Stats;
  /** Links to the list of runs, with the overview's period and labels. */
  linkToRuns(this: void, filters: RunFilters): string;
}

export function Outcomes(props: ChartProps): VNode {
  return (
    <TimeChart
      title="Runs by outcome"
      kind="bars"
      series={[...OUTCOMES]}
      intervals={intervalsOf(props, ({ runs }) => OUTCOMES.map(({ look }) => runs[look]))}
      format={(value) => exact(value ?? 0)}
      emptyText="No runs."
    />
  );
}

export function Timing({ of, ...props }: ChartProps & { of: keyof typeof TIMINGS }): VNode {
  return (
    <TimeChart
      {...TIMINGS[of]}
      kind="lines"
      series={[
        { name: 'p50', look: 'p50' },
        { name: 'p95', look: 'p95' },
      ]}
      intervals={intervalsOf(props, (bucket) => [bucket[of].p50, bucket[of].p95])}
      format={durationOrNothing}
      unitFor={(highest) => TIME_UNITS.find(({ size }) => highest > 0.9 * size) ?? { size: 1, name: 'ms' }}
    />
  );
}

export function TokensByModel({ stats, linkToRuns }: ChartProps): VNode {
  return (
    <Ranking
      title="Tokens by model"
      headings={['Model', 'Runs', 'Input', 'Cached', 'Output']}
      series={[
        { name: 'Input, not cached', look: 'input' },
        { name: 'Input, cached', look: 'cached' },
        { name: 'Output', look: 'output' },
      ]}
      rows={stats.models.map(({ model, runs, input_tokens, cached_input_tokens, output_tokens }) => {
        const cached = Math.min(cached_input_tokens, input_tokens);
        return {
          name: model || 'Unnamed model',
          link: model ? linkToRuns({ model }) : undefined,
          parts: [input_tokens - cached, cached, output_tokens],
          cells: [runs, input_tokens, cached_input_tokens, output_tokens].map(exact),
        };
      })}
      emptyText="None of these runs reported its tokens."
    />
  );
}

export function FailingTools({ stats: { tools }, linkToRuns }: ChartProps): VNode {
  return (
    <Ranking
      title="Tools that fail most"
      headings={['Tool', 'Failed', 'Calls', 'Rate']}
      series={[{ name: 'Failed calls', look: 'failed' }]}
      rows={tools
        .filter(({ failures }) => failures > 0)
        .map(({ name, calls, failures }) => ({
          name: name || 'Unnamed tool',
          link: name ? linkToRuns({ tool: name }) : undefined,
          parts: [failures],
          cells: [exact(failures), exact(calls), percent(failures, calls)],
        }))}
      emptyText={tools.length > 0 ? 'No tool call failed.' : 'None of these runs called a tool.'}
    />
  );
}

function intervalsOf({ stats, linkToRuns }: ChartProps, valuesOf: (bucket: Bucket) => Interval['values']): Interval[] {
  return stats.buckets.map((bucket) => {
    const start = Date.parse(bucket.start);
    const end = start + stats.bucket_seconds * 1000;
    // The first and the last bucket may reach outside the period.
    const since = Math.max(start, Date.parse(stats.since));
    const until = Math.min(end, Date.parse(stats.until));
    const link = linkToRuns({ since: new Date(since).toISOString(), until: new Date(until).toISOString() });
    return { start, end, name: timeRange(since, until), values: valuesOf(bucket), link };
  });
}
