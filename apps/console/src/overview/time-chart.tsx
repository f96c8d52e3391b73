// This module is a chart over time that can also be read as a table.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Legend } from './marks.js';
import { Panel } from './panel.js';
import { Plot, type PlotProps } from './plot.js';

export function TimeChart({ emptyText, ...plot }: PlotProps & { emptyText: string }): VNode {
  const [asTable, setAsTable] = useState(false);
  const { title, series, intervals } = plot;
  const isEmpty = intervals.every(({ values }) => values.every((value) => value === null));
  const toggle = (
    <button class="quiet" aria-pressed={asTable} onClick={() => setAsTable(!asTable)}>
      Table
    </button>
  );
  return (
    <Panel title={title} action={!isEmpty && toggle}>
      {isEmpty ? (
        <p class="empty">{emptyText}</p>
      ) : asTable ? (
        <IntervalTable {...plot} />
      ) : (
        <>
          <Legend marks={series} />
          <Plot {...plot} />
        </>
      )}
    </Panel>
  );
}

function IntervalTable({ title, series, intervals, format }: PlotProps): VNode {
  return (
    <div class="chart-table intervals" role="group" aria-label={`${title}, as a table`} tabIndex={0}>
      <table>
        <thead>
          <tr>
            <th scope="col">Runs started</th>
            {series.map(({ name }) => (
              <th key={name} scope="col">
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {[...intervals].reverse().map(({ start, name, values, link }) => (
            <tr key={start}>
              <th scope="row">
                <a href={link}>{name}</a>
              </th>
              {values.map((value, at) => (
                <td key={at}>{format(value)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
