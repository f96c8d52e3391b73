// This module shows what the period's runs cost: in all, by model and by a label's values.
import type { VNode } from 'preact';
import { dollars, score } from '../shared/format.js';
import type { ChartProps } from './charts.js';
import { exact, NOTHING } from './format.js';
import { Metric } from './panel.js';
import { Ranking } from './ranking.js';
import type { GroupMetrics, Stats } from './stats.js';

const SERIES = [{ name: 'Cost at known prices', look: 'input' as const }];

export function TotalCost({ stats: { cost_usd, known_cost_usd } }: { stats: Stats }): VNode {
  return (
    <Metric name="Cost" value={dollars(cost_usd)}>
      {cost_usd != null
        ? 'Of reported tokens'
        : known_cost_usd
          ? `At least ${dollars(known_cost_usd)}`
          : 'A price is missing'}
    </Metric>
  );
}

export function CostByModel({ stats, linkToRuns }: ChartProps): VNode {
  return (
    <Ranking
      title="Cost by model"
      headings={['Model', 'Runs', 'Cost']}
      series={SERIES}
      rows={stats.models.map(({ model, runs, cost_usd }) => ({
        name: model || 'Unnamed model',
        link: model ? linkToRuns({ model }) : undefined,
        parts: [cost_usd ?? 0],
        cells: [exact(runs), dollars(cost_usd)],
      }))}
      formatAmount={dollars}
      emptyText="None of these runs reported its tokens."
    />
  );
}

export function CostByLabel({ label, stats, linkToRuns }: ChartProps & { label: string }): VNode {
  const { groups = [], other_groups } = stats;
  const metricsOf = ({
    runs,
    cost_usd,
    known_cost_usd,
    feedback,
  }: GroupMetrics): { parts: number[]; cells: string[] } => ({
    parts: [known_cost_usd],
    cells: [exact(runs), feedback.mean === null ? NOTHING : score(feedback.mean), dollars(cost_usd)],
  });
  return (
    <Ranking
      title={`Cost by ${label}`}
      headings={['Value', 'Runs', 'Score', 'Cost']}
      series={SERIES}
      rows={[
        ...groups.map(({ value, ...metrics }) => ({
          name: value === null ? 'Without this label' : value || 'Empty value',
          link: value === null ? undefined : linkToRuns({ label: `${label}:${value}` }),
          ...metricsOf(metrics),
        })),
        ...(other_groups ? [{ name: 'All other values', ...metricsOf(other_groups) }] : []),
      ]}
      formatAmount={dollars}
      emptyText="No runs."
    />
  );
}
