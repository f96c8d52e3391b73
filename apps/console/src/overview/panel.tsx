// This module holds the frames that the overview's charts and metrics stand in.
import type { ComponentChildren, VNode } from 'preact';

interface PanelProps {
  title: string;
  /** Shown beside the title. */
  action?: ComponentChildren;
  children: ComponentChildren;
}

export function Panel({ title, action, children }: PanelProps): VNode {
  return (
    <section class="chart-panel" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {action}
      </header>
      {children}
    </section>
  );
}

interface MetricProps {
  name: string;
  value: string;
  isBad?: boolean;
  children?: ComponentChildren;
}

/** One entry of a `dl`, with a note below its value. */
export function Metric({ name, value, isBad, children }: MetricProps): VNode {
  return (
    <div>
      <dt>{name}</dt>
      <dd class={isBad ? 'amount bad' : 'amount'}>{value}</dd>
      {children && <dd class="muted">{children}</dd>}
    </div>
  );
}
