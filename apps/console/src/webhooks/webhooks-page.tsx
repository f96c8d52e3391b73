// This module is the page that lists webhook endpoints beside the selected one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { goTo, linkTo } from '../route.js';
import { useSession } from '../session.js';
import { useAction, usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot, onSubmitted } from '../shared/widgets.js';
import { EndpointDetail } from './endpoint-detail.js';
import { healthOf, selectionOf, type Endpoint } from './endpoint.js';

type Created = Endpoint & { secret: string };

export function WebhooksPage({ id }: { id?: string }): VNode {
  const { data: page, error, refresh } = usePoll<Page<Endpoint>>('/v1/webhooks');
  const [created, setCreated] = useState<Created>();
  const onCreated = (endpoint: Created): void => {
    setCreated(endpoint);
    refresh();
    goTo('webhooks', endpoint.id);
  };
  const isEmpty = page?.data.length === 0;
  return (
    <div class={`split ${id || isEmpty ? 'opened' : ''}`}>
      <aside aria-label="Endpoints">
        <Alert message={error} />
        <div class="list">
          {page?.data.map((endpoint) => (
            <a key={endpoint.id} class="item" href={linkTo('webhooks', endpoint.id)} aria-current={endpoint.id === id}>
              <Dot status={healthOf(endpoint)} />
              <span class="name">{endpoint.url.replace(/^https?:\/\//, '')}</span>
              <span class="about">{endpoint.description ?? selectionOf(endpoint)}</span>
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
            secret={created?.id === id ? created.secret : undefined}
            onChange={refresh}
          />
        ) : (
          <NewEndpoint onCreated={onCreated} />
        )}
      </main>
    </div>
  );
}

function NewEndpoint({ onCreated }: { onCreated(this: void, endpoint: Created): void }): VNode {
  const { client } = useSession();
  const action = useAction();
  const submit = onSubmitted(({ url, types }) =>
    action.run(async () => {
      const body = { url, types: types?.match(/[^\s,]+/g) ?? undefined };
      onCreated(await client.request<Created>('POST', '/v1/webhooks', body));
    }),
  );
  return (
    <form class="welcome" onSubmit={submit}>
      <h1>Add an endpoint</h1>
      <p class="muted">It gets each matching event at least once, signed, and in order within its run.</p>
      <label>
        URL
        <input name="url" type="url" placeholder="https://example.com/hook" required />
      </label>
      <label>
        Event types
        <input name="types" placeholder="All but deltas, or a list: run.completed, tool.*" />
      </label>
      <Alert message={action.error} />
      <div class="actions">
        <button class="primary" disabled={action.busy}>
          Add endpoint
        </button>
      </div>
    </form>
  );
}
