// This module is one row of the list of runs.
import type { VNode } from 'preact';
import { linkTo } from '../route.js';
import { count, dollars, moment } from '../shared/format.js';
import { Dot, Labels } from '../shared/widgets.js';
import { searchOf, splitAtWords } from './filters.js';
import type { ListedRun } from './run-status.js';
import { WaitingBadge } from './waiting.js';

interface Props {
  run: ListedRun;
  isOpen: boolean;
  /** Whether the list may be out of date. */
  isStale: boolean;
  /** For the link to keep. */
  filters: URLSearchParams;
}

export function RunItem({ run, isOpen, isStale, filters }: Props): VNode {
  const { run_id, status, waiting, created_at, last_sequence, labels, cost_usd, snippet } = run;
  return (
    <a class="item" href={linkTo('runs', run_id, filters)} aria-current={isOpen}>
      <Dot status={isStale && status === 'running' ? 'unknown' : waiting ? 'paused' : status} />
      <span class="name" title={run_id}>
        {run_id}
      </span>
      <time dateTime={created_at}>{moment(created_at)}</time>
      {snippet && (
        <span class="snippet" dir="auto">
          {splitAtWords(snippet, searchOf(filters)).map((part, at) => (at % 2 ? <mark>{part}</mark> : part))}
        </span>
      )}
      <span class="about">
        {count(last_sequence, 'event')}
        {cost_usd === null ? ' · cost unknown' : cost_usd ? ` · ${dollars(cost_usd)}` : ''}
        <WaitingBadge waiting={waiting} />
        <Labels labels={labels} />
      </span>
    </a>
  );
}
