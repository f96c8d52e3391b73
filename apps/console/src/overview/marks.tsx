// This module draws what tells a chart's series apart. Each has a pattern or a shape as well as a colour.
import type { VNode } from 'preact';

export interface Mark {
  name: string;
  /** The CSS class that gives it a colour and a pattern. */
  look: 'completed' | 'failed' | 'cancelled' | 'running' | 'input' | 'cached' | 'output' | 'p50' | 'p95';
}

const STRIPED = ['failed', 'output'];
const DOTTED = ['cancelled', 'cached'];

/** Drawn once on a page. The style sheet fills bars with these by their ids. */
export function Patterns(): VNode {
  const pattern = (look: string, detail: VNode): VNode => (
    <pattern key={look} id={`fill-${look}`} class={look} width="5" height="5" patternUnits="userSpaceOnUse">
      <rect width="5" height="5" />
      {detail}
    </pattern>
  );
  return (
    <svg class="patterns" aria-hidden="true">
      {STRIPED.map((look) => pattern(look, <path d="M-1 1l2-2M0 5l5-5M4 6l2-2" />))}
      {DOTTED.map((look) => pattern(look, <circle cx="2.5" cy="2.5" r="1" />))}
    </svg>
  );
}

export function Point({ look, x, y }: { look: Mark['look']; x: number; y: number }): VNode {
  if (look === 'p50') return <circle class="point p50" cx={x} cy={y} r="2.5" />;
  return <path class={`point ${look}`} d={`M${x} ${y - 3.5}l3.5 3.5l-3.5 3.5l-3.5-3.5z`} />;
}

export function Swatch({ look }: Pick<Mark, 'look'>): VNode {
  const isLine = look === 'p50' || look === 'p95';
  return (
    <svg class="swatch" width={isLine ? 24 : 12} height="12" aria-hidden="true">
      {isLine ? <path class={`curve ${look}`} d="M0 6h24" /> : <rect class={`fill ${look}`} width="12" height="12" />}
      {isLine && <Point look={look} x={12} y={6} />}
    </svg>
  );
}

export function Legend({ marks }: { marks: Mark[] }): VNode {
  return (
    <ul class="legend" aria-label="Legend">
      {marks.map(({ name, look }) => (
        <li key={name}>
          <Swatch look={look} />
          {name}
        </li>
      ))}
    </ul>
  );
}
