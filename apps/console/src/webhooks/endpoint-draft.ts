// This module converts between an endpoint and what its form holds. The server checks the values.
import { changedFields, numberIn } from '../shared/drafts.js';
import type { Pair } from '../shared/fields.js';
import type { Endpoint } from './endpoint.js';

export interface Draft {
  url: string;
  description: string;
  types: string;
  preset: string;
  run_id: string;
  all_tenants: boolean;
  labels: Pair[];
  /** Absent while the stored headers are kept. The API never gives their values back. */
  headers?: Pair[];
  format: string;
  include_content: boolean;
  batched: boolean;
  max_events: string;
  max_wait: string;
  concurrency: string;
}

/** Without an endpoint, it is the draft of a new one. */
export function draftOf(endpoint?: Endpoint): Draft {
  return {
    url: endpoint?.url ?? '',
    description: endpoint?.description ?? '',
    types: endpoint?.types?.join(', ') ?? '',
    preset: endpoint?.preset ?? '',
    run_id: endpoint?.run_id ?? '',
    all_tenants: endpoint?.all_tenants ?? false,
    labels: Object.entries(endpoint?.labels ?? {}),
    headers: endpoint?.headers.length ? undefined : [],
    format: endpoint?.format ?? 'native',
    include_content: endpoint?.include_content ?? false,
    batched: Boolean(endpoint?.batch),
    max_events: String(endpoint?.batch?.max_events ?? ''),
    max_wait: String(endpoint?.batch?.max_wait ?? ''),
    concurrency: String(endpoint?.concurrency ?? ''),
  };
}

export function changesBetween(before: Draft, after: Draft): object {
  return changedFields(fieldsOf(before), fieldsOf(after));
}

function fieldsOf(draft: Draft): Record<string, unknown> {
  const sendsTraces = draft.format === 'otlp';
  return {
    url: draft.url,
    description: draft.description || null,
    types: sendsTraces ? null : draft.types.match(/[^\s,]+/g),
    preset: sendsTraces ? null : draft.preset || null,
    run_id: draft.run_id || null,
    all_tenants: draft.all_tenants,
    labels: objectOf('label', draft.labels),
    headers:
      draft.headers &&
      objectOf(
        'header',
        draft.headers.map(([name, value]) => [name.trim().toLowerCase(), value]),
      ),
    format: draft.format,
    include_content: sendsTraces && draft.include_content,
    batch: draft.batched ? { max_events: numberIn(draft.max_events), max_wait: numberIn(draft.max_wait) } : null,
    concurrency: numberIn(draft.concurrency) ?? null,
  };
}

function objectOf(noun: string, pairs: Pair[]): Record<string, string> {
  const filled = pairs.filter(([name, value]) => name || value);
  const repeated = filled.find(([name], at) => filled.findIndex(([other]) => other === name) < at);
  if (repeated) throw new Error(`The ${noun} "${repeated[0]}" is given twice.`);
  return Object.fromEntries(filled);
}
