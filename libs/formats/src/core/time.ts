// This module reads other systems' timestamps, and writes them back as they were spelled.
import { ExactNumber, normalizeTimestamp, numberOf } from '#libs/events';

const UTC = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00|)$/;
const ZONELESS = /^\d{4}-\d\d-\d\d[T ][\d:.,]+$/;

/** A foreign time as ours, with every digit of float seconds. One without a zone is UTC. */
export function readTime(value: unknown, field: string): string {
  const [, seconds, fraction] = (numberOf(value) !== undefined && /^(\d{1,10})\.(\d{1,9})$/.exec(String(value))) || [];
  if (seconds) value = `${new Date(Number(seconds) * 1000).toISOString().slice(0, 19)}.${fraction}Z`;
  return normalizeTimestamp(typeof value === 'string' && ZONELESS.test(value) ? `${value}Z` : value, field);
}

export function unixSeconds(timestamp: string): ExactNumber {
  const fraction = timestamp.slice(20, -1).replace(/0+$/, '');
  return new ExactNumber(`${Date.parse(`${timestamp.slice(0, 19)}Z`) / 1000}${fraction && '.'}${fraction}`);
}

/** How a UTC time ends, such as `.000000+00:00`. Unlike the time itself, it is the same for every token. */
export function spellingOf(value: unknown): string | undefined {
  const match = typeof value === 'string' ? UTC.exec(value) : null;
  return match ? (match[1] ?? '').replace(/\d/g, '0') + match[2] : undefined;
}

export function spell(timestamp: string, spelling: string): string {
  const width = /^\.0+/.exec(spelling)?.[0].length ?? 0;
  return (
    timestamp
      .slice(0, -1)
      .padEnd(19 + width, '0')
      .slice(0, 19 + width) + spelling.slice(width)
  );
}
