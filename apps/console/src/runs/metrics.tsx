// This module shows how long a run took, and which models and how many tokens it used.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { workingTime } from '#libs/events';
import { duration } from '../shared/format.js';
import { Measurements } from './measurements.js';
import { useEndTime, type WatchedRun } from './use-run.js';

export function Metrics({ run, events }: Pick<WatchedRun, 'run' | 'events'>): VNode {
  const [measurements] = useState(() => new Measurements());
  const { models, timeToFirstToken } = measurements.update(events);
  const elapsed = workingTime(run, useEndTime(run));
  const { usage } = run;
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
      <Metric name={models.length > 1 ? 'Models' : 'Model'} value={models.join(', ')} />
    </dl>
  );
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
