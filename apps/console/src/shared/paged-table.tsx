// This module shows one of the API's lists as a table, a page at a time, and keeps it fresh.
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { queryOf, usePoll, type Page } from './requests.js';
import { Alert } from './widgets.js';

interface Props<Item> {
  title: string;
  path: string;
  /** When they change, the table goes back to its first page. */
  parameters: Parameters<typeof queryOf>[0];
  /** When it changes, the page is loaded again at once. */
  version?: string;
  columns: string[];
  row(this: void, item: Item): VNode;
  empty: string;
  about?: string;
  /** Controls, shown beside the title. */
  children?: ComponentChildren;
}

export function PagedTable<Item>({
  title,
  path,
  parameters,
  version,
  columns,
  row,
  empty,
  about,
  children,
}: Props<Item>): VNode {
  const query = queryOf(parameters);
  const [paging, setPaging] = useState<{ query: string; cursors: string[] }>();
  const cursors = paging?.query === query ? paging.cursors : [];
  const turnTo = (cursors: string[]): void => setPaging({ query, cursors });
  const {
    data: page,
    error,
    refresh,
  } = usePoll<Page<Item>>(`${path}?${queryOf([...parameters, ['cursor', cursors.at(-1)]])}`);
  useEffect(() => void (version && refresh()), [version]);
  return (
    <section class="deliveries" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {children}
        {cursors.length > 0 && <button onClick={() => turnTo(cursors.slice(0, -1))}>Newer</button>}
        {page?.next_cursor && <button onClick={() => turnTo([...cursors, page.next_cursor!])}>Older</button>}
      </header>
      {about && <p class="muted">{about}</p>}
      <Alert message={error} />
      {page && (page.data.length > 0 || !error) && (
        <div class="table" tabIndex={page.data.length > 0 ? 0 : undefined}>
          {page.data.length === 0 ? (
            <p class="empty">{cursors.length > 0 ? 'There are no older ones.' : empty}</p>
          ) : (
            <table>
              <thead>
                <tr>
                  {columns.map((name) => (
                    <th key={name}>{name}</th>
                  ))}
                </tr>
              </thead>
              <tbody>{page.data.map(row)}</tbody>
            </table>
          )}
        </div>
      )}
    </section>
  );
}
