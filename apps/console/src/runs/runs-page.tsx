// This module is the page that lists runs beside the selected one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RunStatus } from '#libs/client';
import { goTo, linkTo } from '../route.js';
import { count, moment } from '../shared/format.js';
import { queryOf, usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot, Labels, onSubmitted } from '../shared/widgets.js';
import { RunDetail } from './run-detail.js';
import { Welcome } from './welcome.js';

const PAGE = 50;
const STATUSES: RunStatus[] = ['running', 'completed', 'failed', 'cancelled'];

interface RunSummary {
  run_id: string;
  status: RunStatus;
  last_sequence: number;
  labels: Record<string, string>;
  created_at: string;
}

export function RunsPage({ id }: { id?: string }): VNode {
  const [status, setStatus] = useState('');
  const [search, setSearch] = useState('');
  /** Of the pages up to the one shown. */
  const [cursors, setCursors] = useState<string[]>([]);
  const words = search.split(/\s+/).filter(Boolean);
  const labels = words.filter((word) => /^[^:]+:./.test(word));
  const idParts = words.filter((word) => !word.includes(':'));
  const query = queryOf([
    ['limit', PAGE],
    ['status', status],
    ['cursor', cursors.at(-1)],
    ...labels.map((label): [string, string] => ['label', label]),
  ]);
  const { data: page, error } = usePoll<Page<RunSummary>>(`/v1/runs?${query}`);
  const runs = page?.data.filter(({ run_id }) => idParts.every((part) => run_id.includes(part))) ?? [];
  const isEmpty = page?.data.length === 0 && !status && !search;
  const typedId = search.trim();
  const bestMatch = runs.find(({ run_id }) => run_id === typedId) ?? runs[0];

  return (
    <div class={`split ${id || isEmpty ? 'opened' : ''}`}>
      <aside aria-label="Runs">
        <form
          class="filters"
          role="search"
          onSubmit={onSubmitted(() => idParts[0] && goTo('runs', bestMatch?.run_id ?? typedId))}
        >
          <input
            type="search"
            aria-label="Run id or label"
            placeholder="Run id or label:value"
            value={search}
            onInput={({ currentTarget }) => {
              setSearch(currentTarget.value);
              setCursors([]);
            }}
          />
          <select
            aria-label="Status"
            onChange={({ currentTarget }) => {
              setStatus(currentTarget.value);
              setCursors([]);
            }}
          >
            <option value="">Any status</option>
            {STATUSES.map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        </form>
        <Alert message={error} />
        <div class="list">
          {runs.map((run) => (
            <RunLink key={run.run_id} run={run} current={run.run_id === id} />
          ))}
          {page && runs.length === 0 && (
            <p class="empty">
              {isEmpty ? 'No runs yet.' : 'No runs match. '}
              {typedId && <a href={linkTo('runs', typedId)}>Open it as a run id</a>}
            </p>
          )}
        </div>
        <footer>
          <a href={linkTo('runs')} class="wide-only">
            Publish or start a demo
          </a>
          {cursors.length > 0 && <button onClick={() => setCursors(cursors.slice(0, -1))}>Newer</button>}
          {page?.next_cursor && <button onClick={() => setCursors([...cursors, page.next_cursor!])}>Older</button>}
        </footer>
      </aside>
      <main tabIndex={-1}>{id ? <RunDetail key={id} id={id} /> : <Welcome isFirst={isEmpty} />}</main>
    </div>
  );
}

function RunLink({ run, current }: { run: RunSummary; current: boolean }): VNode {
  return (
    <a class="item" href={linkTo('runs', run.run_id)} aria-current={current}>
      <Dot status={run.status} />
      <span class="name">{run.run_id}</span>
      <time dateTime={run.created_at}>{moment(run.created_at)}</time>
      <span class="about">
        {count(run.last_sequence, 'event')}
        <Labels labels={run.labels} />
      </span>
    </a>
  );
}
