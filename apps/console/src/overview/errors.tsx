// This module ranks the errors of the period's failed runs by their code.
import type { VNode } from 'preact';
import { asText } from '../shared/format.js';
import { usePoll, type Page } from '../shared/requests.js';
import { Alert } from '../shared/widgets.js';
import type { ChartProps } from './charts.js';
import { exact } from './format.js';
import { Panel } from './panel.js';
import { Ranking } from './ranking.js';

const NEWEST_RUNS = 100;

interface ErrorsProps extends Pick<ChartProps, 'linkToRuns'> {
  /** The period and the labels, as a query. */
  filters: string;
  interval: number;
}

/** The statistics do not count errors, so this reads the list of runs. */
export function Errors({ filters, interval, linkToRuns }: ErrorsProps): VNode {
  const path = `/v1/runs?status=failed&limit=${NEWEST_RUNS}&${filters}`;
  const { data: page, error } = usePoll<Page<{ error?: { code?: unknown } | null }>>(path, interval);
  if (!page) return <Panel title="Errors">{error ? <Alert message={error} /> : <p class="empty">Loading…</p>}</Panel>;
  const counts = new Map<string, number>();
  for (const code of page.data.map((run) => asText(run.error?.code))) counts.set(code, (counts.get(code) ?? 0) + 1);
  return (
    <Ranking
      title={page.next_cursor ? `Errors of the newest ${NEWEST_RUNS} failed runs` : 'Errors'}
      headings={['Code', 'Runs']}
      series={[{ name: 'Failed runs', look: 'failed' }]}
      rows={[...counts].map(([code, runs]) => ({
        name: code || 'No code',
        link: code ? linkToRuns({ status: 'failed', error_code: code }) : undefined,
        parts: [runs],
        cells: [exact(runs)],
      }))}
      emptyText="The failed runs have been deleted."
    />
  );
}
