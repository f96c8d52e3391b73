// This module draws series over time, as stacked bars or as lines, and shows the values under the pointer or the keys.
import { scaleLinear, scaleTime } from 'd3-scale';
import type { RefObject, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { compact, sum, timeTick } from './format.js';
import { Point, Swatch, type Mark } from './marks.js';

const HEIGHT = 200;
const MARGIN = { top: 10, right: 16, bottom: 24, left: 52 };
const PIXELS_PER_TICK = 90;
/** A bar may be narrower than a finger, so a pointer within this many pixels of it counts as on it. */
const REACH = 16;

export interface Interval {
  /** In milliseconds since 1970. */
  start: number;
  end: number;
  /** Names the part of it that lies in the period. */
  name: string;
  /** One for each series. */
  values: (number | null)[];
  /** To the runs that started in it. */
  link: string;
}

export interface PlotProps {
  title: string;
  kind: 'bars' | 'lines';
  series: Mark[];
  intervals: Interval[];
  format(this: void, value: number | null): string;
  /** The unit that the vertical axis counts in, given its highest value. */
  unitFor?(this: void, highest: number): { size: number; name: string };
}

interface Drawing extends Pick<PlotProps, 'series' | 'intervals'> {
  x(this: void, time: number): number;
  y(this: void, value: number): number;
}

export function Plot({ title, kind, series, intervals, format, unitFor }: PlotProps): VNode {
  const element = useRef<HTMLDivElement>(null);
  const width = useWidth(element);
  // Kept as a time, so that it stays on its interval when a refresh moves the period on.
  const [chosenTime, choose] = useState<number>();
  const last = intervals.length - 1;
  const found = intervals.findIndex(({ end }) => (chosenTime ?? Infinity) < end);
  const index = found < 0 ? last : found;
  const chosen = intervals[index]!;

  const highest = Math.max(1, ...intervals.map(({ values }) => (kind === 'bars' ? sum : max)(values)));
  const unit = unitFor?.(highest) ?? { size: 1, name: '' };
  const right = width - MARGIN.right;
  const bottom = HEIGHT - MARGIN.bottom;
  const x = scaleTime([intervals[0]!.start, intervals[last]!.end], [MARGIN.left, right]);
  const inUnits = scaleLinear([0, highest / unit.size], [bottom, MARGIN.top]).nice(4);
  const yTicks = inUnits.ticks(4).filter((tick) => kind === 'lines' || Number.isInteger(tick));
  const drawing: Drawing = { series, intervals, x, y: (value) => inUnits(value / unit.size) };

  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.altKey || event.metaKey) return;
    if (event.key === 'Enter') location.hash = chosen.link;
    if (event.key === 'Escape') choose(undefined);
    const steps = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, Home: -last, End: last };
    const step = steps[event.key as keyof typeof steps] as number | undefined;
    if (step === undefined) return;
    event.preventDefault();
    choose((intervals[index + step] ?? intervals[step < 0 ? 0 : last]!).start);
  };
  const intervalAt = ({ clientX }: MouseEvent): Interval => {
    const at = clientX - element.current!.getBoundingClientRect().left;
    const distance = ({ start, end }: Interval): number => Math.max(0, x(start) - at, at - x(end));
    const nearest = intervals.toSorted((a, b) => distance(a) - distance(b));
    return nearest.find((interval) => distance(interval) <= REACH && interval.values.some(Boolean)) ?? nearest[0]!;
  };
  const point = (event: PointerEvent): void => choose(intervalAt(event).start);
  const readings = series.map(({ name }, at) => `${name} ${format(chosen.values[at] ?? null)}`);
  const isOnLeft = x(chosen.start) < width / 2;

  return (
    <div
      ref={element}
      class="plot"
      role="slider"
      tabIndex={0}
      aria-label={`${title}. Enter lists the runs.`}
      aria-valuemin={0}
      aria-valuemax={last}
      aria-valuenow={index}
      aria-valuetext={`${chosen.name}: ${readings.join(', ')}`}
      onKeyDown={onKeyDown}
      onFocus={() => choose((time) => time ?? chosen.start)}
      onBlur={() => choose(undefined)}
      onPointerDown={point}
      onPointerMove={point}
      onPointerLeave={() => document.activeElement !== element.current && choose(undefined)}
      // A finger that slides shows the values, and makes no click.
      onClick={(event) => (location.hash = intervalAt(event).link)}
    >
      {width > 0 && (
        <svg width={width} height={HEIGHT} aria-hidden="true">
          {chosenTime !== undefined && (
            <rect class="cursor" x={x(chosen.start)} width={x(chosen.end) - x(chosen.start)} height={bottom} />
          )}
          <g class="axis" text-anchor="end">
            {yTicks.map((tick) => (
              <g key={tick} transform={`translate(0 ${Math.round(inUnits(tick)) + 0.5})`}>
                <line x1={MARGIN.left} x2={right} />
                <text x={MARGIN.left - 8} dy="0.32em">
                  {tick ? `${compact(tick)} ${unit.name}` : 0}
                </text>
              </g>
            ))}
          </g>
          <g class="axis" text-anchor="middle">
            {x.ticks(Math.max(2, (right - MARGIN.left) / PIXELS_PER_TICK)).map((tick) => (
              <g key={+tick} transform={`translate(${x(tick)} ${bottom})`}>
                <line y2="5" />
                <text y="18">{timeTick(tick)}</text>
              </g>
            ))}
          </g>
          {kind === 'bars' ? <Bars {...drawing} /> : <Lines {...drawing} />}
        </svg>
      )}
      {chosenTime !== undefined && (
        <div class="readout" style={{ '--at': `${x(isOnLeft ? chosen.end : chosen.start)}px` }} data-left={isOnLeft}>
          <strong>{chosen.name}</strong>
          {series.map(({ name, look }, at) => (
            <p key={name}>
              <Swatch look={look} />
              {name} <b>{format(chosen.values[at] ?? null)}</b>
            </p>
          ))}
        </div>
      )}
    </div>
  );
}

function Bars({ series, intervals, x, y }: Drawing): VNode {
  const bars = intervals.flatMap(({ start, end, values }) => {
    const room = x(end) - x(start);
    return series.map(({ look }, at) => {
      if (!values[at]) return null;
      const top = y(sum(values.slice(0, at + 1)));
      const height = y(sum(values.slice(0, at))) - top;
      const box = { x: x(start) + room * 0.12, width: room * 0.76, y: top, height };
      return <rect key={`${start} ${look}`} class={`fill ${look}`} {...box} />;
    });
  });
  return <g>{bars}</g>;
}

/** A line breaks where an interval has no value. */
function Lines({ series, intervals, x, y }: Drawing): VNode {
  const lines = series.map(({ look }, at) => {
    const points = intervals.map(({ start, end, values }) => {
      const value = values[at];
      return value == null ? undefined : { x: x((start + end) / 2), y: y(value) };
    });
    const path = points.map((point, n) => (point ? `${points[n - 1] ? 'L' : 'M'}${point.x} ${point.y}` : ''));
    return (
      <g key={look}>
        <path class={`curve ${look}`} d={path.join('')} />
        {points.map((point, n) => point && <Point key={n} look={look} {...point} />)}
      </g>
    );
  });
  return <g>{lines}</g>;
}

function useWidth(element: RefObject<HTMLElement | null>): number {
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry!.contentRect.width));
    observer.observe(element.current!);
    return () => observer.disconnect();
  }, [element]);
  return width;
}

const max = (values: Interval['values']): number => Math.max(...values.map((value) => value ?? 0));
