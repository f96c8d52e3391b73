// This module is the list of links at the side of a page, with the buttons that turn its pages.
import type { ComponentChildren, VNode } from 'preact';
import { onListKeyDown } from './list-keys.js';
import type { Pages } from './pages.js';
import { Alert } from './widgets.js';

interface Props<Item> {
  page: Pages<Item>;
  row(this: void, item: Item): VNode;
  empty: ComponentChildren;
  footer?: ComponentChildren;
}

export function PagedList<Item>({ page, row, empty, footer }: Props<Item>): VNode {
  const { items, isEmpty, error, newer, older } = page;
  return (
    <>
      <Alert message={error && items.length > 0 ? `This list may be out of date. ${error}` : error} />
      <div class="list" onKeyDown={onListKeyDown}>
        {items.map(row)}
        {isEmpty && <p class="empty">{empty}</p>}
      </div>
      <footer>
        {footer}
        {newer && <button onClick={newer}>Newer</button>}
        {older && <button onClick={older}>Older</button>}
      </footer>
    </>
  );
}
