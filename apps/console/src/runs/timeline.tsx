// This module draws the parts of a run along a time axis.
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { RunSnapshot } from '#libs/client';
import { parseExactly } from '../shared/exact-json.js';
import { duration } from '../shared/format.js';
import { VirtualList } from '../shared/virtual-list.js';
import { Json } from '../shared/json.js';
import { Dot } from '../shared/widgets.js';
import { Selection } from './selection.js';
import { spanRows, spanStatus, type SpanRow } from './span-rows.js';
import { useEndTime } from './use-run.js';

const MAX_INDENT = 6;
const EXPLAINED: Record<string, string> = {
  unknown: 'had not ended when the connection was lost',
  interrupted: 'was cut off by a later attempt',
  requested: 'was requested. The run has no result of it, as the app may have run it elsewhere',
};

export function Timeline({ run }: { run: RunSnapshot }): VNode {
  const rows = useMemo(() => spanRows([...run.steps, ...run.tools]), [run.steps, run.tools]);
  const [sequence, setSequence] = useState<number>();
  const end = useEndTime(run);
  if (rows.length === 0) return <p class="empty">Steps, turns and tool calls appear here.</p>;

  const start = Date.parse(run.started_at!);
  const share = (ms: number): string => `${Math.min(100, Math.max(0, (100 * ms) / Math.max(1, end - start)))}%`;
  const selected = sequence === undefined ? -1 : rows.findIndex(({ span }) => span.sequence === sequence);
  const chosen = rows[selected]?.span;
  const statusOf = (span: SpanRow['span']): string =>
    span.status === 'running' && run.connection !== 'open' ? 'unknown' : spanStatus(span, run.status);
  const row = ({ span, depth }: SpanRow): VNode => {
    const status = statusOf(span);
    const began = Date.parse(span.started_at);
    const took = span.duration_ms ?? (span.ended_at ? Date.parse(span.ended_at) : end) - began;
    return (
      <>
        <span class="span-name" style={{ paddingLeft: `${Math.min(depth, MAX_INDENT) * 16}px` }}>
          <Dot status={status} />
          <span class="name">{span.name}</span>
          <span class="muted wide-only">{span.kind}</span>
        </span>
        <span class="track">
          <span class={`bar ${span.kind} ${status}`} style={{ left: share(began - start), width: share(took) }} />
        </span>
        <span class="metric">{status === 'requested' ? status : duration(took)}</span>
      </>
    );
  };
  return (
    <div class="panes">
      <VirtualList
        label="Timeline"
        items={rows}
        live={run.status === 'running'}
        selected={selected}
        onSelect={({ span }) => setSequence(span.sequence)}
        row={row}
      />
      {chosen && (
        <Selection key={sequence} title={chosen.name} onClose={() => setSequence(undefined)}>
          <Payload title="Input" value={chosen.input ?? chosen.partial_input} />
          <Payload title="Output" value={chosen.output ?? chosen.partial_output} />
          <Json title="Error" value={chosen.error} />
          <p class="muted">
            This {chosen.kind} began at event {chosen.sequence}, and{' '}
            {EXPLAINED[statusOf(chosen)] ?? `is ${statusOf(chosen).replace('_', ' ')}`}.
          </p>
        </Selection>
      )}
    </div>
  );
}

/** Many tools give their JSON as a string, which then folds like any other. */
function Payload({ title, value }: { title: string; value: unknown }): VNode {
  const parsed = useMemo(() => {
    if (typeof value !== 'string' || !/^\s*[[{]/.test(value) || !/[\]}]$/.test(value.trimEnd())) return value;
    try {
      return parseExactly(value);
    } catch {
      return value;
    }
  }, [value]);
  return <Json title={parsed === value ? title : `${title} (a string of JSON)`} value={parsed} />;
}
