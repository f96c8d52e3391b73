// This module is the page that lists tenants beside the selected one.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { ClientError } from '#libs/client';
import { goTo, linkTo } from '../route.js';
import { useSession } from '../session.js';
import { Field } from '../shared/fields.js';
import { onListKeyDown } from '../shared/list-keys.js';
import { queryOf, usePoll, type Page } from '../shared/requests.js';
import { Alert, Dot, onSubmitted } from '../shared/widgets.js';
import { TenantDetail } from './tenant-detail.js';
import { TenantForm } from './tenant-form.js';
import { tenantPath, type Tenant } from './tenant.js';

export function TenantsPage({ id }: { id?: string }): VNode {
  const [cursors, setCursors] = useState<string[]>([]);
  const { data: page, error, refresh } = usePoll<Page<Tenant>>(`/v1/tenants?${queryOf([['cursor', cursors.at(-1)]])}`);
  return (
    <div class={`split ${id ? 'opened' : ''}`}>
      <aside aria-label="Tenants">
        <form class="filters" role="search" onSubmit={onSubmitted(({ typed }) => goTo('tenants', typed?.trim()))}>
          <input type="search" name="typed" aria-label="Open a tenant" placeholder="Open a tenant by its id" required />
        </form>
        <Alert message={error} />
        <div class="list" onKeyDown={onListKeyDown}>
          {page?.data.map((tenant) => (
            <a key={tenant.id} class="item" href={linkTo('tenants', tenant.id)} aria-current={tenant.id === id}>
              <Dot status={tenant.erasing ? 'erasing' : 'active'} />
              <span class="name">{tenant.id}</span>
              <span class="about">
                <span class="name">{tenant.erasing ? 'Being erased' : tenant.name}</span>
              </span>
            </a>
          ))}
          {page?.data.length === 0 && !error && <p class="empty">No tenants yet.</p>}
        </div>
        <footer>
          <a href={linkTo('tenants')} class="wide-only">
            Add a tenant
          </a>
          {cursors.length > 0 && <button onClick={() => setCursors(cursors.slice(0, -1))}>Previous</button>}
          {page?.next_cursor && <button onClick={() => setCursors([...cursors, page.next_cursor!])}>Next</button>}
        </footer>
      </aside>
      <main tabIndex={-1}>
        {id ? <TenantDetail key={id} id={id} onChange={refresh} /> : <NewTenant onCreated={refresh} />}
      </main>
    </div>
  );
}

function NewTenant({ onCreated }: { onCreated(this: void): void }): VNode {
  const { client } = useSession();
  const [typed, setTyped] = useState('');
  const create = async (settings: object): Promise<void> => {
    const id = typed.trim();
    if (!id) throw new Error('A tenant needs an id.');
    // A PUT would replace the settings of a tenant that exists.
    const existing = await client.request('GET', tenantPath(id)).catch((error: unknown) => {
      if (!(error instanceof ClientError && error.status === 404)) throw error;
    });
    if (existing) throw new Error(`There is a tenant ${id} already.`);
    await client.request('PUT', tenantPath(id), settings);
    onCreated();
    goTo('tenants', id);
  };
  return (
    <div class="welcome">
      <h1>Add a tenant</h1>
      <p class="muted">A tenant, such as one of your customers, has its own runs, chats, keys and endpoints.</p>
      <TenantForm onSave={create}>
        <Field
          label="Id"
          hint="It cannot be changed later."
          placeholder="acme"
          required
          value={typed}
          onChange={setTyped}
        />
      </TenantForm>
    </div>
  );
}
