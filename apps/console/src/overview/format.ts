// This module adds up and formats the metrics of the overview.
import { duration } from '../shared/format.js';

const COMPACT = new Intl.NumberFormat(undefined, { notation: 'compact', maximumSignificantDigits: 3 });
const PERCENT = new Intl.NumberFormat(undefined, { style: 'percent', maximumSignificantDigits: 3 });
const DAY = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric' });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'short', hourCycle: 'h23' });

export const NOTHING = '–';

export const exact = (number: number): string => number.toLocaleString();

export const compact = (number: number): string => COMPACT.format(number);

export const percent = (part: number, whole: number): string => (whole ? PERCENT.format(part / whole) : NOTHING);

export const durationOrNothing = (ms: number | null): string => (ms === null ? NOTHING : duration(ms));

/** Midnight is named by its day. */
export function timeTick(date: Date): string {
  return (date.getHours() || date.getMinutes() ? CLOCK : DAY).format(date);
}

export function sum(numbers: (number | null)[]): number {
  return numbers.reduce<number>((total, number) => total + (number ?? 0), 0);
}
