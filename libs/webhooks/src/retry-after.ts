// This module parses the Retry-After header of an endpoint's response.

/** Seconds. A longer request is cut to this, so that one bad header cannot silence an endpoint for days. */
export const LONGEST_RETRY_AFTER = 3_600;

/** The seconds that a Retry-After header asks for, as a number or a date; 0 if it asks for none. */
export function parseRetryAfter(header: string | string[] | undefined, now: number = Date.now()): number {
  const text = (Array.isArray(header) ? header[0] : header)?.trim() ?? '';
  const seconds = /^-?[\d.]+$/.test(text) ? Number(text) : (Date.parse(text) - now) / 1000;
  return seconds > 0 ? Math.min(seconds, LONGEST_RETRY_AFTER) : 0;
}
