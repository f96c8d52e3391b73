// This module shows how long a run took, which models and how many tokens it used, and what they cost.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { workingTime } from '#libs/events';
import { dollars, duration } from '../shared/format.js';
import { queryOf, usePoll, type Page } from '../shared/requests.js';
import { Measurements } from './measurements.js';
import type { ListedRun, RunSummary } from './run-status.js';
import { useEndTime, type WatchedRun } from './use-run.js';

export function Metrics({
  run,
  events,
  summary,
}: Pick<WatchedRun, 'run' | 'events'> & { summary?: RunSummary }): VNode {
  const [measurements] = useState(() => new Measurements());
  const { models, timeToFirstToken } = measurements.update(events);
  const elapsed = workingTime(run, useEndTime(run));
  const { usage } = run;
  const cost = useCost(usage.input_tokens + usage.output_tokens > 0 ? summary : undefined);
  return (
    <dl class="run-metrics">
      <Metric name="Duration" value={duration(elapsed)} />
      <Metric name="Time to first token" value={timeToFirstToken === null ? '' : duration(timeToFirstToken)} />
      <Metric
        name="Input tokens"
        value={amount(usage.input_tokens)}
        note={amount(usage.cached_input_tokens, ' cached')}
      />
      <Metric
        name="Output tokens"
        value={amount(usage.output_tokens)}
        note={amount(usage.reasoning_tokens, ' reasoning')}
      />
      <Metric name="Cost" value={cost === undefined ? '' : dollars(cost)} />
      <Metric name={models.length > 1 ? 'Models' : 'Model'} value={models.join(', ')} />
    </dl>
  );
}

/** The list has the cost without reading the run's events. The time tells the run from others whose ids begin alike. */
function useCost(summary?: RunSummary): ListedRun['cost_usd'] {
  const query =
    summary &&
    queryOf([
      ['id_prefix', summary.run_id],
      ['since', summary.created_at],
      ['until', new Date(Date.parse(summary.created_at) + 1).toISOString()],
    ]);
  const { data } = usePoll<Page<ListedRun>>(query && `/v1/runs?${query}`);
  return data?.data.find(({ run_id }) => run_id === summary?.run_id)?.cost_usd;
}

function Metric({ name, value, note }: { name: string; value: string; note?: string }): VNode {
  return (
    <div>
      <dt>{name}</dt>
      <dd title={value}>
        {value || <span class="muted">–</span>}
        {note && <small> ({note})</small>}
      </dd>
    </div>
  );
}

function amount(tokens: number, kind = ''): string {
  return tokens > 0 ? tokens.toLocaleString() + kind : '';
}
