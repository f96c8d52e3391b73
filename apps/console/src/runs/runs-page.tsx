// This module is the page that lists runs beside the selected one.
import type { VNode } from 'preact';
import { ClientError, type Client } from '#libs/client';
import { linkTo, replaceRoute } from '../route.js';
import { useSession } from '../session.js';
import { PagedList } from '../shared/paged-list.js';
import { useAction, type Page } from '../shared/requests.js';
import { Alert } from '../shared/widgets.js';
import { FilterBar } from './filter-bar.js';
import { searchingIds, searchingLabels, searchingWords, searchOf, withFilters } from './filters.js';
import { RunDetail } from './run-detail.js';
import { RunItem } from './run-item.js';
import { useRunPage } from './run-pages.js';
import { summaryPath, type RunSummary } from './run-status.js';
import { Welcome } from './welcome.js';

export function RunsPage({ id, query: filters }: { id?: string; query: URLSearchParams }): VNode {
  const { client, root, may } = useSession();
  const opening = useAction();
  const search = searchOf(filters);
  const page = useRunPage(filters);
  const isFirst = page.isEmpty && String(filters) === '';
  const onEnter = (): void => {
    if (!search) return;
    const asked = location.hash;
    opening.run(async () => {
      const link = await linkForSearch(client, filters, id);
      if (link && location.hash === asked) location.hash = link;
    });
  };
  return (
    <div class={`split ${id || isFirst ? 'opened' : ''}`}>
      <aside aria-label="Runs">
        <FilterBar
          filters={filters}
          known={page.items.flatMap(({ labels }) => Object.entries(labels))}
          onChange={(changed) => replaceRoute(linkTo('runs', id, changed))}
          onEnter={onEnter}
        />
        <Alert message={page.error ? undefined : opening.error} />
        <PagedList
          page={page}
          row={(run) => (
            <RunItem
              key={run.run_id}
              run={run}
              isOpen={run.run_id === id}
              isStale={Boolean(page.error)}
              filters={filters}
            />
          )}
          empty={
            <>
              {isFirst ? 'No runs yet.' : 'No runs match. '}
              {search && <a href={linkTo('runs', search)}>Open it as a run id</a>}
            </>
          }
          footer={
            root &&
            may('manage') && (
              <a href={linkTo('runs')} class="wide-only">
                Publish or start a demo
              </a>
            )
          }
        />
      </aside>
      <main tabIndex={-1}>{id ? <RunDetail key={id} id={id} /> : <Welcome isFirst={isFirst} />}</main>
    </div>
  );
}

/** Where Enter leads: to the run with that id, to those labels, or to the only match. Never to a guess. */
async function linkForSearch(client: Client, filters: URLSearchParams, openId?: string): Promise<string | undefined> {
  const search = searchOf(filters);
  if (await isRunId(client, search)) return linkTo('runs', search, filters);
  const asLabels = searchingLabels(filters);
  const [byId, byLabels, byWords] = await Promise.all([
    firstMatches(client, searchingIds(filters)),
    firstMatches(client, asLabels),
    firstMatches(client, searchingWords(filters)),
  ]);
  if (asLabels && byId.length === 0 && byLabels.length > 0) return linkTo('runs', openId, asLabels);
  const [match, another] = new Set([...byId, ...byLabels, ...byWords]);
  return match && !another ? linkTo('runs', match, filters) : undefined;
}

/** Two are enough to tell whether one is alone. */
async function firstMatches(client: Client, query?: URLSearchParams): Promise<string[]> {
  if (!query) return [];
  try {
    const page = await client.request<Page<RunSummary>>('GET', `/v1/runs?${withFilters(query, { limit: '2' })}`);
    return page.data.map(({ run_id }) => run_id);
  } catch (error) {
    if (error instanceof ClientError && error.status === 400) return [];
    throw error;
  }
}

async function isRunId(client: Client, id: string): Promise<boolean> {
  try {
    await client.request('GET', summaryPath(id));
    return true;
  } catch (error) {
    if (!(error instanceof ClientError) || ![400, 404, 410].includes(error.status)) throw error;
    // The page of a deleted run says so.
    return error.status === 410;
  }
}
