// This module is the page that lists runs beside the selected one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RunStatus, RunView } from '#libs/client';
import { linkTo, replaceRoute } from '../route.js';
import { useSession } from '../session.js';
import { count, moment, timeRange } from '../shared/format.js';
import { onListKeyDown } from '../shared/list-keys.js';
import { queryOf, usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot, Labels, onSubmitted } from '../shared/widgets.js';
import { RunDetail } from './run-detail.js';
import { WAITING, WaitingBadge } from './waiting.js';
import { Welcome } from './welcome.js';

const PAGE = 50;
const STATUSES: RunStatus[] = ['running', 'completed', 'failed', 'cancelled'];

interface RunSummary {
  run_id: string;
  status: RunStatus;
  waiting: RunView['waiting'];
  last_sequence: number;
  labels: Record<string, string>;
  created_at: string;
}

export function RunsPage({ id, query: filters }: { id?: string; query: URLSearchParams }): VNode {
  const { root, may } = useSession();
  const status = filters.get('status') ?? '';
  const waiting = filters.get('waiting') ?? '';
  const since = filters.get('since') ?? undefined;
  const until = filters.get('until') ?? undefined;
  const search = filters.get('search') ?? filters.getAll('label').join(' ');
  const filter = (changes: Record<string, string>): void => {
    const kept = [...filters].filter(([name]) => !(name in changes));
    replaceRoute(linkTo('runs', id, queryOf([...kept, ...Object.entries(changes)])));
  };
  // The cursors are of the pages up to the one shown, and hold only for the filters that they came with.
  const [paging, setPaging] = useState({ filters: '', cursors: [] as string[] });
  const cursors = paging.filters === String(filters) ? paging.cursors : [];
  const setCursors = (cursors: string[]): void => setPaging({ filters: String(filters), cursors });
  const words = search.split(/\s+/).filter(Boolean);
  const labels = filters.has('search') ? words.filter((word) => /^[^:]+:./.test(word)) : filters.getAll('label');
  const idParts = filters.has('search') ? words.filter((word) => !word.includes(':')) : [];
  const query = queryOf([
    ['limit', PAGE],
    ['status', status],
    ['waiting', waiting],
    ['since', since],
    ['until', until],
    ['cursor', cursors.at(-1)],
    ...labels.map((label): [string, string] => ['label', label]),
  ]);
  const { data: page, error } = usePoll<Page<RunSummary>>(`/v1/runs?${query}`);
  const runs = page?.data.filter(({ run_id }) => idParts.every((part) => run_id.includes(part))) ?? [];
  const isEmpty = page?.data.length === 0 && !status && !waiting && !search && !since;
  const typedId = search.trim();
  const bestMatch = runs.find(({ run_id }) => run_id === typedId) ?? runs[0];

  return (
    <div class={`split ${id || isEmpty ? 'opened' : ''}`}>
      <aside aria-label="Runs">
        <form
          class="filters"
          role="search"
          onSubmit={onSubmitted(
            () => idParts[0] && (location.hash = linkTo('runs', bestMatch?.run_id ?? typedId, filters)),
          )}
        >
          <input
            type="search"
            aria-label="Run id or label"
            placeholder="Run id or label:value"
            value={search}
            onInput={({ currentTarget }) => filter({ search: currentTarget.value, label: '' })}
          />
          <select
            aria-label="Status"
            value={waiting || status}
            onChange={({ currentTarget: { value } }) =>
              filter(value in WAITING ? { status: '', waiting: value } : { status: value, waiting: '' })
            }
          >
            <option value="">Any status</option>
            {STATUSES.map((name) => (
              <option key={name} value={name}>
                {name}
              </option>
            ))}
            {Object.entries(WAITING).map(([value, name]) => (
              <option key={value} value={value}>
                {name}
              </option>
            ))}
          </select>
        </form>
        {since && (
          <p class="period">
            Started {timeRange(Date.parse(since), until ? Date.parse(until) : undefined)}
            <button class="quiet" onClick={() => filter({ since: '', until: '' })}>
              Any time
            </button>
          </p>
        )}
        <Alert message={error} />
        <div class="list" onKeyDown={onListKeyDown}>
          {runs.map((run) => (
            <RunLink key={run.run_id} run={run} current={run.run_id === id} filters={filters} />
          ))}
          {page && runs.length === 0 && (
            <p class="empty">
              {isEmpty ? 'No runs yet.' : 'No runs match. '}
              {typedId && <a href={linkTo('runs', typedId)}>Open it as a run id</a>}
            </p>
          )}
        </div>
        <footer>
          {root && may('manage') && (
            <a href={linkTo('runs')} class="wide-only">
              Publish or start a demo
            </a>
          )}
          {cursors.length > 0 && <button onClick={() => setCursors(cursors.slice(0, -1))}>Newer</button>}
          {page?.next_cursor && <button onClick={() => setCursors([...cursors, page.next_cursor!])}>Older</button>}
        </footer>
      </aside>
      <main tabIndex={-1}>{id ? <RunDetail key={id} id={id} /> : <Welcome isFirst={isEmpty} />}</main>
    </div>
  );
}

function RunLink({ run, current, filters }: { run: RunSummary; current: boolean; filters: URLSearchParams }): VNode {
  return (
    <a class="item" href={linkTo('runs', run.run_id, filters)} aria-current={current}>
      <Dot status={run.waiting ? 'paused' : run.status} />
      <span class="name">{run.run_id}</span>
      <time dateTime={run.created_at}>{moment(run.created_at)}</time>
      <span class="about">
        {count(run.last_sequence, 'event')}
        <WaitingBadge waiting={run.waiting} />
        <Labels labels={run.labels} />
      </span>
    </a>
  );
}
