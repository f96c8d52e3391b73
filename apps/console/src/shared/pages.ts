// This module keeps one page of one of the API's lists fresh, and turns to others.
import { useRef, useState } from 'preact/hooks';
import { usePoll, type Page } from './requests.js';

const PAGE_SIZE = '50';

export interface Pages<Item> {
  items: Item[];
  /** True only while the server says that nothing matches. */
  isEmpty: boolean;
  error?: string;
  /** Of the answer that `error` tells of. */
  status?: number;
  newer?(this: void): void;
  older?(this: void): void;
}

/** Without a query it loads nothing. */
export function usePages<Item>(
  route: string,
  query: URLSearchParams | undefined,
  { interval, delay }: { interval?: number; delay?: number } = {},
): (Pages<Item> & { refresh(this: void): void }) | undefined {
  // The cursors are of the pages up to the one shown, and hold only for the query that they came with.
  const [paging, setPaging] = useState({ query: '', cursors: [] as string[] });
  const cursors = paging.query === String(query) ? paging.cursors : [];
  const turnTo = (cursors: string[]) => (): void => setPaging({ query: String(query), cursors });
  const parameters = new URLSearchParams(query);
  parameters.set('limit', PAGE_SIZE);
  parameters.delete('cursor');
  if (cursors.length > 0) parameters.set('cursor', cursors.at(-1)!);
  const path = query && `${route}?${parameters}`;
  const { data, error, status, dataPath, refresh } = usePoll<Page<Item>>(path, interval, delay);
  const abandoned = useRef<Page<Item> | undefined>(undefined);
  if (!query) {
    abandoned.current = data;
    return undefined;
  }
  const page = dataPath === path ? data : undefined;
  return {
    // The rows of the query before stay while this one loads, so that the list does not flicker.
    items: (error || data === abandoned.current ? page : data)?.data ?? [],
    isEmpty: page?.data.length === 0 && cursors.length === 0 && !error,
    error,
    status,
    refresh,
    newer: cursors.length > 0 ? turnTo(cursors.slice(0, -1)) : undefined,
    older: page?.next_cursor ? turnTo([...cursors, page.next_cursor]) : undefined,
  };
}
