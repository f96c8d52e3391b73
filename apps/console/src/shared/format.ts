// This module formats durations, times and values for display.
import { writeExactly } from './exact-json.js';

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const DAY = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric' });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const SPAN = new Intl.DateTimeFormat(undefined, {
  month: 'short',
  day: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  hourCycle: 'h23',
});
const DOLLARS = new Intl.NumberFormat('en-US', { style: 'currency', currency: 'USD' });
const CENTS = new Intl.NumberFormat('en-US', { style: 'currency', currency: 'USD', maximumSignificantDigits: 3 });

/** A small cost keeps its digits, so that only what is free reads as zero. */
export function dollars(cost: number | null | undefined): string {
  if (cost == null) return 'unknown';
  return (cost > 0 && cost < 0.1 ? CENTS : DOLLARS).format(cost);
}

export function score(value: number): string {
  return value.toLocaleString(undefined, { maximumFractionDigits: 2 });
}

export function duration(ms: number): string {
  if (!(ms >= 0)) return '';
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 60) return `${minutes} min ${Math.floor(ms / 1000) % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** The day is left out when it is today. */
export function moment(timestamp: string): string {
  const date = new Date(timestamp);
  const today = date.toDateString() === new Date().toDateString();
  return today ? CLOCK.format(date) : `${DAY.format(date)}, ${CLOCK.format(date)}`;
}

export function day(timestamp: string): string {
  return DATE.format(new Date(timestamp));
}

/** Without an end, it lasts until now. */
export function timeRange(start: number | undefined, end?: number): string {
  if (Number.isNaN(start) || Number.isNaN(end)) return 'an invalid period';
  if (start === undefined) return `before ${SPAN.format(end)}`;
  return end === undefined ? `${SPAN.format(start)} – now` : SPAN.formatRange(start, end);
}

export function count(number: number, noun: string): string {
  return `${number.toLocaleString()} ${noun}${number === 1 ? '' : 's'}`;
}

/** An event's data is not checked against the catalogue, so any field may hold anything. */
export function asText(value: unknown): string {
  if (value == null) return '';
  return typeof value === 'string' ? value : writeExactly(value);
}
