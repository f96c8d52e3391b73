// This module describes a tenant as the API returns it, and converts between it and what its form holds.
import { numberIn } from '../shared/drafts.js';

export const DAY = 86_400;

export const LIMIT_NAMES = {
  running_runs: 'Running runs',
  bytes_per_day: 'Bytes per day',
  requests_per_second: 'Requests per second',
};

export type Limit = keyof typeof LIMIT_NAMES;

export const LIMITS = Object.keys(LIMIT_NAMES) as Limit[];

export interface Tenant {
  id: string;
  name?: string | null;
  limits?: Partial<Record<Limit, number | null>>;
  /** Seconds. */
  retention?: number | null;
  redact?: string[];
  erasing?: boolean;
}

export interface Draft extends Record<Limit, string> {
  name: string;
  /** Days. */
  retention: string;
  secrets: boolean;
  /** One a line. */
  patterns: string;
}

export const tenantPath = (id: string): string => `/v1/tenants/${encodeURIComponent(id)}`;

export function draftOf({ name, limits, retention, redact = [] }: Partial<Tenant> = {}): Draft {
  return {
    name: name ?? '',
    running_runs: String(limits?.running_runs ?? ''),
    bytes_per_day: String(limits?.bytes_per_day ?? ''),
    requests_per_second: String(limits?.requests_per_second ?? ''),
    retention: retention ? String(retention / DAY) : '',
    secrets: redact.includes('secrets'),
    patterns: redact.filter((pattern) => pattern !== 'secrets').join('\n'),
  };
}

/** Null resets a setting. The server checks the ranges. */
export function settingsOf(draft: Draft): Record<string, unknown> {
  const days = numberIn(draft.retention);
  if (typeof days === 'string') throw new Error('The retention must be a number of days.');
  return {
    name: draft.name.trim() || null,
    limits: Object.fromEntries(LIMITS.map((limit) => [limit, numberIn(draft[limit])])),
    retention: days === undefined ? null : Math.round(days * DAY),
    redact: [...(draft.secrets ? ['secrets'] : []), ...draft.patterns.split('\n').filter((line) => line.trim())],
  };
}
