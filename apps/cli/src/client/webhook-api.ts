// This module holds the HTTP calls that the webhook commands share.
import type { Api } from '#libs/api';
import type { JsonObject } from '#libs/events';
import { CommandError } from '../failure.js';

const PAGE = 100;

export const WEBHOOKS = '/v1/webhooks';

export function webhookPath(id: string): string {
  // An unset shell variable would otherwise address the whole collection.
  if (id === '') throw new CommandError("The endpoint's id is empty.");
  return `${WEBHOOKS}/${encodeURIComponent(id)}`;
}

export function createEndpoint(api: Api, fields: JsonObject): Promise<JsonObject> {
  return api.json({ method: 'POST', path: WEBHOOKS, body: JSON.stringify(fields) });
}

export async function deleteEndpoint(api: Api, id: string): Promise<void> {
  (await api.open({ method: 'DELETE', path: webhookPath(id) })).resume();
}

/** Follows a list's cursor to its end, or to `limit` rows. */
export async function readPages<Row>(
  api: Api,
  path: string,
  filters: Record<string, string> = {},
  limit = Infinity,
): Promise<Row[]> {
  const rows: Row[] = [];
  const query = new URLSearchParams(filters);
  while (rows.length < limit) {
    query.set('limit', String(Math.min(PAGE, limit - rows.length)));
    const { data, next_cursor } = await api.json({ path: `${path}?${query}` });
    rows.push(...(data as Row[]));
    if (!next_cursor) break;
    query.set('cursor', String(next_cursor));
  }
  return rows;
}
