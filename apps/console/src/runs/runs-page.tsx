// This module is the page that lists runs beside the selected one.
import type { VNode } from 'preact';
import { ClientError, type Client } from '#libs/client';
import { linkTo, replaceRoute } from '../route.js';
import { useSession } from '../session.js';
import { useAction, type Page } from '../shared/requests.js';
import { Alert } from '../shared/widgets.js';
import { FilterBar } from './filter-bar.js';
import { searchingIds, searchingLabels, searchOf, withFilters } from './filters.js';
import { RunDetail } from './run-detail.js';
import { QueriedRunList, RunList, useRunPage } from './run-list.js';
import { summaryPath, type RunSummary } from './run-status.js';
import { Welcome } from './welcome.js';

export function RunsPage({ id, query: filters }: { id?: string; query: URLSearchParams }): VNode {
  const { client, root, may } = useSession();
  const opening = useAction();
  const search = searchOf(filters);
  const page = useRunPage(searchingIds(filters));
  const asLabels = searchingLabels(filters);
  const isFirst = page.isEmpty && String(filters) === '';
  const onEnter = (): void => {
    if (!search) return;
    const asked = location.hash;
    opening.run(async () => {
      const link = await linkForSearch(client, filters, id);
      if (link && location.hash === asked) location.hash = link;
    });
  };
  const list = {
    openId: id,
    filters,
    empty: (
      <>
        {isFirst ? 'No runs yet.' : 'No runs match. '}
        {search && <a href={linkTo('runs', search)}>Open it as a run id</a>}
      </>
    ),
    footer: root && may('manage') && (
      <a href={linkTo('runs')} class="wide-only">
        Publish or start a demo
      </a>
    ),
  };

  return (
    <div class={`split ${id || isFirst ? 'opened' : ''}`}>
      <aside aria-label="Runs">
        <FilterBar
          filters={filters}
          known={page.runs.flatMap(({ labels }) => Object.entries(labels))}
          onChange={(changed) => replaceRoute(linkTo('runs', id, changed))}
          onEnter={onEnter}
        />
        <Alert message={page.error ? undefined : opening.error} />
        {page.isEmpty && asLabels ? <QueriedRunList query={asLabels} {...list} /> : <RunList page={page} {...list} />}
      </aside>
      <main tabIndex={-1}>{id ? <RunDetail key={id} id={id} /> : <Welcome isFirst={isFirst} />}</main>
    </div>
  );
}

/** Where Enter leads: to the run with that id, to the only one that begins so, or to those labels. Never to a guess. */
async function linkForSearch(client: Client, filters: URLSearchParams, openId?: string): Promise<string | undefined> {
  const search = searchOf(filters);
  if (await isRunId(client, search)) return linkTo('runs', search, filters);
  const query = withFilters(searchingIds(filters), { limit: '2' });
  const [match, another] = (await client.request<Page<RunSummary>>('GET', `/v1/runs?${query}`)).data;
  if (match) return another ? undefined : linkTo('runs', match.run_id, filters);
  const asLabels = searchingLabels(filters);
  return asLabels ? linkTo('runs', openId, asLabels) : linkTo('runs', search, filters);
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
