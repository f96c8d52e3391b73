// This module is the page that lists webhook endpoints beside the selected one.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { goTo, linkTo } from '../route.js';
import { useSession } from '../session.js';
import { count } from '../shared/format.js';
import { onListKeyDown } from '../shared/list-keys.js';
import { usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot } from '../shared/widgets.js';
import { EndpointDetail } from './endpoint-detail.js';
import { EndpointForm } from './endpoint-form.js';
import { healthOf, selectionOf, type Endpoint } from './endpoint.js';
import type { Secret } from './secret.js';

type Created = Endpoint & { secret: string };

export function WebhooksPage({ id }: { id?: string }): VNode {
  const { endpoints, error, refresh } = useEndpoints();
  const [shown, setShown] = useState<Secret & { id: string }>();
  // A secret is shown once, so it is forgotten when its endpoint is left.
  useEffect(() => () => setShown((secret) => (secret?.id === id ? undefined : secret)), [id]);
  const onCreated = (endpoint: Created): void => {
    setShown({ id: endpoint.id, secret: endpoint.secret });
    refresh();
    goTo('webhooks', endpoint.id);
  };
  const isEmpty = endpoints?.length === 0;
  return (
    <div class={`split ${id || isEmpty ? 'opened' : ''}`}>
      <aside aria-label="Endpoints">
        <Alert message={error} />
        <div class="list" onKeyDown={onListKeyDown}>
          {endpoints?.map((endpoint) => (
            <a key={endpoint.id} class="item" href={linkTo('webhooks', endpoint.id)} aria-current={endpoint.id === id}>
              <Dot status={healthOf(endpoint)} />
              <span class="name">{endpoint.url.replace(/^https?:\/\//, '')}</span>
              <span class="about endpoint">{summaryOf(endpoint)}</span>
            </a>
          ))}
          {isEmpty && <p class="empty">No endpoints yet.</p>}
        </div>
        <footer>
          <a href={linkTo('webhooks')} class="wide-only">
            Add an endpoint
          </a>
        </footer>
      </aside>
      <main tabIndex={-1}>
        {id ? (
          <EndpointDetail
            key={id}
            id={id}
            secret={shown?.id === id ? shown : undefined}
            onSecret={(secret) => setShown(secret && { ...secret, id })}
            onChange={refresh}
          />
        ) : (
          <NewEndpoint onCreated={onCreated} />
        )}
      </main>
    </div>
  );
}

/** Those with dead letters come first. A run's own webhook is listed only while it has some. */
function useEndpoints(): { endpoints?: Endpoint[]; error?: string; refresh(this: void): void } {
  const lists = [usePoll<Page<Endpoint>>('/v1/webhooks?dead_letters=true'), usePoll<Page<Endpoint>>('/v1/webhooks')];
  const byId = new Map(lists.flatMap(({ data }) => data?.data ?? []).map((endpoint) => [endpoint.id, endpoint]));
  return {
    endpoints: lists.every(({ data }) => data) ? [...byId.values()] : undefined,
    error: lists.find(({ error }) => error)?.error,
    refresh: () => lists.forEach(({ refresh }) => refresh()),
  };
}

function summaryOf(endpoint: Endpoint): string {
  const { dead_letters, run_id, description } = endpoint;
  return [
    dead_letters && count(dead_letters, 'dead letter'),
    run_id && `Run ${run_id}`,
    description ?? selectionOf(endpoint),
  ]
    .filter(Boolean)
    .join(' · ');
}

function NewEndpoint({ onCreated }: { onCreated(this: void, endpoint: Created): void }): VNode {
  const { client } = useSession();
  const create = async (fields: object): Promise<void> =>
    onCreated(await client.request<Created>('POST', '/v1/webhooks', fields));
  return (
    <div class="welcome">
      <h1>Add an endpoint</h1>
      <p class="muted">It gets each matching event at least once, signed, and in order within its run.</p>
      <EndpointForm onSave={create} />
    </div>
  );
}
