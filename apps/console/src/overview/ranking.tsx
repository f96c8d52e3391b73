// This module is a table whose rows each have a bar, for comparing models, tools or errors.
import { scaleLinear } from 'd3-scale';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { compact, sum } from './format.js';
import { Legend, type Mark } from './marks.js';
import { Panel } from './panel.js';

const FIRST_ROWS = 8;
/** The server lists no more than this. */
const MOST_ROWS = 100;

interface Row {
  name: string;
  /** To its runs. */
  link?: string;
  /** The parts of the bar, one for each series. */
  parts: number[];
  cells: string[];
}

interface RankingProps {
  title: string;
  /** Of the names, and then of the cells. */
  headings: string[];
  series: Mark[];
  rows: Row[];
  /** For amounts that are not counts. */
  formatAmount?(this: void, amount: number): string;
  emptyText: string;
}

export function Ranking(props: RankingProps): VNode {
  const {
    title,
    headings: [nameHeading, ...headings],
    series,
    rows,
    formatAmount,
    emptyText,
  } = props;
  const [showsAll, setShowsAll] = useState(false);
  const ranked = [...rows].sort((a, b) => sum(b.parts) - sum(a.parts));
  const highest = sum(ranked[0]?.parts ?? []);
  const toPercent = scaleLinear([0, highest || 1], [0, 100]).nice(4);
  const end = toPercent.domain()[1]!;
  const ticks = highest > 0 ? [0, end / 2, end].filter((tick) => formatAmount ?? Number.isInteger(tick)) : [];
  const toggle = rows.length > FIRST_ROWS && (
    <button class="quiet" aria-pressed={showsAll} onClick={() => setShowsAll(!showsAll)}>
      {rows.length < MOST_ROWS ? 'All' : 'Top'} {rows.length}
    </button>
  );
  if (rows.length === 0) {
    return (
      <Panel title={title}>
        <p class="empty">{emptyText}</p>
      </Panel>
    );
  }
  return (
    <Panel title={title} action={toggle}>
      <Legend marks={series} />
      <div class="chart-table ranking" role="group" aria-label={`${title}, as a table`} tabIndex={0}>
        <table>
          <thead>
            <tr>
              <th scope="col">{nameHeading}</th>
              {headings.map((heading) => (
                <th key={heading} scope="col">
                  {heading}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {ranked.slice(0, showsAll ? undefined : FIRST_ROWS).map(({ name, link, parts, cells }) => (
              <tr key={link ?? name}>
                <th scope="row" title={name}>
                  <a href={link}>
                    <div class="name">{name}</div>
                    <svg height="10" aria-hidden="true">
                      {series.map(({ look }, at) => (
                        <rect
                          key={look}
                          class={`fill ${look}`}
                          x={`${toPercent(sum(parts.slice(0, at)))}%`}
                          width={`${toPercent(parts[at]!)}%`}
                          height="10"
                        />
                      ))}
                    </svg>
                  </a>
                </th>
                {cells.map((cell, at) => (
                  <td key={at}>{cell}</td>
                ))}
              </tr>
            ))}
          </tbody>
          <tfoot aria-hidden="true">
            <tr>
              <td>
                <div class="scale">
                  {ticks.map((tick) => (
                    <span key={tick}>{(formatAmount ?? compact)(tick)}</span>
                  ))}
                </div>
              </td>
            </tr>
          </tfoot>
        </table>
      </div>
    </Panel>
  );
}
