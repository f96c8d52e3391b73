// This module parses the Retry-After header of an endpoint's response.

/** Seconds. A longer request is cut to this, so that one bad header cannot silence an endpoint for days. */
export const LONGEST_RETRY_AFTER = 3_600;
/** For a time that has come already, which must not make retries spin. */
const SHORTEST_RETRY_AFTER = 1;

/** The seconds that a Retry-After header asks for, as a number or a date; 0 if it asks for none. */
export function parseRetryAfter(header: string | string[] | undefined, now: number = Date.now()): number {
  const text = (Array.isArray(header) ? header[0] : header)?.trim() ?? '';
  if (text.startsWith('-')) return 0;
  const seconds = /^[\d.]+$/.test(text) ? Number(text) : (Date.parse(text) - now) / 1000;
  return Number.isNaN(seconds) ? 0 : Math.min(Math.max(seconds, SHORTEST_RETRY_AFTER), LONGEST_RETRY_AFTER);
}
