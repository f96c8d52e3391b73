// This module says, in the form's own words, what is wrong with a period.

const EARLIEST = Date.parse('0001-01-01T00:00:00Z');
const LATEST = Date.parse('9999-12-31T23:59:59Z');

/** Without `until`, the period ends now. */
export function periodProblem(since: string, until?: string): string | undefined {
  const start = Date.parse(since);
  const end = until ? Date.parse(until) : Date.now();
  const isDate = (time: number): boolean => time >= EARLIEST && time <= LATEST;
  if (!isDate(start)) return '“From” must be a date with a year of four digits.';
  if (!isDate(end)) return '“To” must be a date with a year of four digits.';
  if (start < end) return undefined;
  return until ? '“To” must be later than “From”.' : '“From” is in the future. Choose an earlier time.';
}
