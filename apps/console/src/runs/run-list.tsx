// This module lists the runs that match some filters, a page at a time.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { linkTo } from '../route.js';
import { count, moment } from '../shared/format.js';
import { onListKeyDown } from '../shared/list-keys.js';
import { usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot, Labels } from '../shared/widgets.js';
import { withFilters } from './filters.js';
import type { RunSummary } from './run-status.js';
import { WaitingBadge } from './waiting.js';

const PAGE = '50';

export interface RunPage {
  runs: RunSummary[];
  /** True only while the server says that no run matches. */
  isEmpty: boolean;
  error?: string;
  newer?(this: void): void;
  older?(this: void): void;
}

export function useRunPage(query: URLSearchParams): RunPage {
  // The cursors are of the pages up to the one shown, and hold only for the query that they came with.
  const [paging, setPaging] = useState({ query: '', cursors: [] as string[] });
  const cursors = paging.query === String(query) ? paging.cursors : [];
  const turnTo = (cursors: string[]) => (): void => setPaging({ query: String(query), cursors });
  const path = `/v1/runs?${withFilters(query, { limit: PAGE, cursor: cursors.at(-1) ?? '' })}`;
  const { data, error, dataPath } = usePoll<Page<RunSummary>>(path);
  const page = dataPath === path ? data : undefined;
  return {
    // The rows of the query before stay while this one loads, so that the list does not flicker.
    runs: (error ? page : data)?.data ?? [],
    isEmpty: page?.data.length === 0 && cursors.length === 0 && !error,
    error,
    newer: cursors.length > 0 ? turnTo(cursors.slice(0, -1)) : undefined,
    older: page?.next_cursor ? turnTo([...cursors, page.next_cursor]) : undefined,
  };
}

interface Props {
  page: RunPage;
  openId?: string;
  /** For the links to keep. */
  filters: URLSearchParams;
  empty: ComponentChildren;
  footer: ComponentChildren;
}

export function RunList({ page, openId, filters, empty, footer }: Props): VNode {
  const { runs, isEmpty, error, newer, older } = page;
  return (
    <>
      <Alert message={error && runs.length > 0 ? `This list may be out of date. ${error}` : error} />
      <div class="list" onKeyDown={onListKeyDown}>
        {runs.map(({ run_id, status, waiting, created_at, last_sequence, labels }) => (
          <a key={run_id} class="item" href={linkTo('runs', run_id, filters)} aria-current={run_id === openId}>
            <Dot status={error && status === 'running' ? 'unknown' : waiting ? 'paused' : status} />
            <span class="name" title={run_id}>
              {run_id}
            </span>
            <time dateTime={created_at}>{moment(created_at)}</time>
            <span class="about">
              {count(last_sequence, 'event')}
              <WaitingBadge waiting={waiting} />
              <Labels labels={labels} />
            </span>
          </a>
        ))}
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

/** A list that loads its own runs. */
export function QueriedRunList({ query, ...props }: Omit<Props, 'page'> & { query: URLSearchParams }): VNode {
  return <RunList page={useRunPage(query)} {...props} />;
}
