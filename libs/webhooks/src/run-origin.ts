// This module tells a receiver whose run a request is about.
import { DEFAULT_TENANT } from '#libs/events';
import type { MessageIds } from '#libs/formats';

/** Servers refuse a request whose headers are too long, commonly at 8 KiB. */
const LONGEST_LABELS_HEADER = 2_048;

export interface RunOrigin {
  tenant: string;
  labels: Record<string, string>;
}

/**
 * Gives the function that adds `tenant` and `labels` to an event's JSON. The default tenant's own endpoints get an
 * event exactly as readers do, which their receivers may rely on.
 */
export function originAdder(endpoint: { tenant: string }, { tenant, labels }: RunOrigin): (json: string) => string {
  if (endpoint.tenant === DEFAULT_TENANT) return (json) => json;
  const fields = JSON.stringify({ tenant, labels }).slice(1);
  return (json) => `${json.slice(0, -1)},${fields}`;
}

export function originHeaders({ tenant, labels }: RunOrigin): Record<string, string> {
  const query = new URLSearchParams(labels).toString();
  const fits = query.length <= LONGEST_LABELS_HEADER;
  return { 'runfeed-tenant': encodeURIComponent(tenant), ...(fits && { 'runfeed-labels': query }) };
}

/** The run's id stands in for a missing label. */
export function messageIdsOf(runId: string, { labels }: RunOrigin): MessageIds {
  const label = (name: string): string => labels[`${name}_id`] ?? labels[`${name}Id`] ?? labels[name] ?? runId;
  return { conversationId: label('conversation'), messageId: label('message') };
}
