// This module addresses and reads the API's collections: endpoints, tenants and keys.
import type { Api } from '#libs/api';
import { CommandError } from '../failure.js';

const PAGE = 100;

export function itemPath(collection: string, noun: string, id: string): string {
  // An unset shell variable would otherwise address the whole collection.
  if (id === '') throw new CommandError(`The ${noun}'s id is empty.`);
  return `${collection}/${encodeURIComponent(id)}`;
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
