// This module shows how long a run took, and which models and how many tokens it used.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { duration } from '../shared/format.js';
import { Measurements } from './measurements.js';
import { useEndTime, type WatchedRun } from './use-run.js';

export function Figures({ run, events }: WatchedRun): VNode {
  const [measurements] = useState(() => new Measurements());
  const { models, firstTokenAt } = measurements.update(events);
  const start = Date.parse(run.started_at!);
  const since = (time: number): string => duration(Math.max(0, time - start));
  const end = useEndTime(run);
  const { usage } = run;
  return (
    <dl class="run-figures">
      <Figure name="Duration" value={since(end)} />
      <Figure name="Time to first token" value={firstTokenAt === undefined ? '' : since(firstTokenAt)} />
      <Figure name="Input tokens" value={amount(usage.input_tokens)} note={amount(usage.cached_input_tokens, ' cached')} />
      <Figure name="Output tokens" value={amount(usage.output_tokens)} note={amount(usage.reasoning_tokens, ' reasoning')} />
      <Figure name={models.size > 1 ? 'Models' : 'Model'} value={[...models].join(', ')} />
    </dl>
  );
}

function Figure({ name, value, note }: { name: string; value: string; note?: string }): VNode {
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
