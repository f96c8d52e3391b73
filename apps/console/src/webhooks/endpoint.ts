// This module describes a webhook endpoint as the API returns it, and sums it up for display.
import type { Warning } from '#libs/events';

export interface Endpoint {
  id: string;
  url: string;
  description: string | null;
  types: string[] | null;
  preset: string | null;
  labels: Record<string, string> | null;
  run_id: string | null;
  all_tenants: boolean;
  /** Their names only. */
  headers: string[];
  format: string;
  include_content: boolean;
  batch: { max_events: number; max_wait: number } | null;
  concurrency: number;
  status: 'active' | 'paused' | 'disabled';
  disabled_reason: string | null;
  failing_since: string | null;
  dead_letters: number;
  warnings?: Warning[];
}

export function healthOf({ status, failing_since, dead_letters }: Endpoint): string {
  if (status !== 'active') return status;
  if (failing_since) return 'failing';
  return dead_letters > 0 ? 'undelivered' : status;
}

export function selectionOf({ format, include_content, preset, types }: Endpoint): string {
  if (format === 'otlp') return include_content ? 'Traces, with prompts and answers' : 'Traces';
  return [preset, ...(types ?? [])].filter(Boolean).join(', ') || (types ? 'No events' : 'All but deltas');
}
