/** Pages through a list that is ordered by id. */
import { LIMITS } from '#libs/events';
import { checkName, type Query } from './query.js';

export interface Page<Item> {
  data: Item[];
  next_cursor: string | null;
}

export async function pageById<Item extends { id: string }>(
  query: Query,
  select: (page: { after?: string; limit: number }) => Promise<Item[]>,
): Promise<Page<Item>> {
  const limit = query.integer('limit', 1, LIMITS.historyPage) ?? LIMITS.historyPage;
  const cursor = query.text('cursor');
  const items = await select({ after: cursor && checkName('cursor', cursor), limit: limit + 1 });
  return { data: items.slice(0, limit), next_cursor: items.length > limit ? items[limit - 1]!.id : null };
}
