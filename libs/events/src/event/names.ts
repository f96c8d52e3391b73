// This module checks run ids, types and other names, and quotes a bad value in an error message.
import { RunfeedError } from '../errors.js';
import { LIMITS } from '../limits.js';

const PLAIN_NAME = new RegExp(`^[ -~]{1,${LIMITS.nameLength}}$`);
const NAME = new RegExp(`^[^\\p{Cc}\\p{Cs}\\u2028\\u2029]{1,${LIMITS.nameLength}}$`, 'u');
const CUSTOM_NAME = /^[a-zA-Z_][a-zA-Z0-9_]*$/;

export const NAME_RULE = `1 to ${LIMITS.nameLength} printable characters`;
export const CUSTOM_NAME_RULE = 'letters, digits and underscores, not starting with a digit';

/** Names reach SSE fields, HTTP headers and Postgres text, so they hold no control character or line break. */
export function isName(value: unknown): value is string {
  return typeof value === 'string' && (PLAIN_NAME.test(value) || NAME.test(value));
}

export function isCustomName(name: string): boolean {
  return CUSTOM_NAME.test(name);
}

export function checkRunId(runId: unknown): string {
  if (isName(runId)) return runId;
  throw new RunfeedError('invalid_run_id', `A run id must be ${NAME_RULE}; got ${quote(runId)}.`);
}

/** A value as it should appear in an error message: short and on one line. */
export function quote(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (Array.isArray(value)) return 'an array';
  // Parsed JSON may have a field called "toString", which would make String() throw.
  if (value !== null && typeof (value as object).toString !== 'function') return 'an object';
  const text = typeof value === 'string' ? JSON.stringify(value.slice(0, 80)) : String(value);
  if (text === '[object Object]') return 'an object';
  return text.length > 64 ? `${text.slice(0, 60)}…` : text;
}
