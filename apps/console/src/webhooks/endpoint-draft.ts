// This module converts between an endpoint and what its form holds. The server checks the values.
import type { Endpoint } from './endpoint.js';

export type Pair = [name: string, value: string];

export interface Draft {
  url: string;
  description: string;
  types: string;
  preset: string;
  run_id: string;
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

/** Only what was edited is sent, so that a change that someone else made meanwhile stays. */
export function changesBetween(before: Draft, after: Draft): Record<string, unknown> {
  const old = fieldsOf(before);
  const isChanged = ([name, value]: [string, unknown]): boolean => JSON.stringify(value) !== JSON.stringify(old[name]);
  return Object.fromEntries(Object.entries(fieldsOf(after)).filter(isChanged));
}

function fieldsOf(draft: Draft): Record<string, unknown> {
  const sendsTraces = draft.format === 'otlp';
  return {
    url: draft.url,
    description: draft.description || null,
    types: sendsTraces ? null : draft.types.match(/[^\s,]+/g),
    preset: sendsTraces ? null : draft.preset || null,
    run_id: draft.run_id || null,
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

/** What is no number stays text, so that the server's refusal can quote it. */
function numberIn(text: string): number | string | undefined {
  if (!text.trim()) return undefined;
  return Number.isFinite(Number(text)) ? Number(text) : text;
}
